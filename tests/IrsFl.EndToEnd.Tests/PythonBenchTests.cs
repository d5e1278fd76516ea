namespace IrsFl.EndToEnd.Tests;

public sealed class PythonBenchTests : ToolTest
{
    private const string Prelude = """
        import json, numpy as np, irsfl
        rng = np.random.default_rng(1)
        small = {'nodes.count': 3, 'irs.rows': 4, 'irs.columns': 8, 'simulation.receiver_antenna_gain_db': 24}
        def error_db(found, wanted): return 10 * np.log10((abs(found - wanted) ** 2).sum() / (abs(wanted) ** 2).sum())

        """;

    [Fact]
    public void Soundings_calibrations_plans_and_rounds_agree_with_each_other()
    {
        Script(
            """
            with irsfl.Bench('lab', settings=small, seed=1, out='run') as bench:
                states = rng.integers(2, size=(4, 8))
                bench.set_pattern(states)
                room = bench.calibrate()
                assert (bench.get_pattern() == states.ravel()).all() and room.cascade.shape == (3, 48, 32)
                h = bench.sound()
                assert error_db(abs(h), abs(room.predict(states))) < -20

                cells = np.exp(2j * np.pi * rng.random((48, 20, 3))).astype(np.complex64).T
                y, gains = bench.transmit(cells, return_gains=True)
                assert error_db(y, (h[:, None] * cells).sum(0)) < -20 and abs(gains - 1).max() < 0.2

                plan = bench.plan(bound=True)
                bench.set_pattern(plan.states)
                objective_db = 10 * np.log10((abs(bench.sound()) ** -2).mean(1).max())
                assert abs(objective_db - plan.objective_db) < 0.5 and plan.lower_bound_db <= plan.objective_db

                rows = rng.standard_normal((3, 3000)).astype(np.float32)
                fixed = {'shares': [0, .9, .1], 'pattern': states}
                for given, shares in (({'sample_counts': [1, 1, 2]}, [.25, .25, .5]), (fixed, [0, .9, .1])):
                    result = bench.aggregate(rows, **given)
                    assert result.mean.dtype == np.float32 and np.allclose(result.shares, shares)
                    assert abs(error_db(result.mean, shares @ rows) - result.nmse_db) < 0.01 and result.nmse_db < -10
                    assert result.clock_time_s > result.air_time_s > 0

            room.save('room.mat')
            loaded = irsfl.load_channels('room.mat')
            assert np.array_equal(loaded.cascade, room.cascade) and loaded.measurement == room.measurement
            assert (irsfl.plan('room.mat').states == plan.states).all()
            own = irsfl.Channels(np.ones((1, 1)), np.exp(1j * np.arange(5)).reshape(1, 1, 5))
            assert np.isclose(abs(own.predict(irsfl.plan(own).phases)), 6)
            with irsfl.Bench(settings=small, calibration='room.mat', out='again') as bench:
                assert (bench.plan().states == plan.states).all()
            """
        );
        Assert.Equal(2, (int)Json("run/summary.json")["rounds"]!);
        Assert.True(File.Exists(Folder["run/report.html"]));
    }

    [Fact]
    public void A_bad_argument_names_its_cause_and_changes_nothing() =>
        Script(
            """
            refused("'seed'", irsfl.Bench, settings={'sede': 1}, out='none')
            refused('no such file', irsfl.load_channels, 'missing.json')
            assert not os.path.exists('none')
            rows, cells, state0 = rng.standard_normal((3, 50)), np.ones((3, 2, 48)), np.zeros(32)
            with irsfl.Bench(settings=small) as bench, irsfl.Bench(settings=small) as untroubled:
                refused('31 elements, and the surface has 32', bench.set_pattern, state0[1:])
                refused('element 0 has state 2', bench.set_pattern, state0 + 2)
                refused('element 0 has state 0.5', bench.set_pattern, state0 + 0.5)
                refused('element 0 has state -1', bench.set_pattern, state0 - 1)
                refused('or 4 x 8, but it is 8 x 4', bench.set_pattern, state0.reshape(8, 4))
                refused('real numbers', bench.set_pattern, 'FFFF')
                refused('node 2 have a mean power of 1.21', bench.transmit, cells * [[[1]], [[1]], [[1.1]]])
                refused('not all finite', bench.transmit, cells * np.nan)
                refused('they are 3 x 48', bench.transmit, cells[:, 0])
                refused('they are 3 x 0 x 48', bench.transmit, cells[:, :0])
                refused('has 3 nodes', bench.aggregate, rows[:2])
                refused('nodes x parameters', bench.aggregate, rows[0])
                refused('real numbers', bench.aggregate, rows * 1j)
                refused('cannot be made an array', bench.aggregate, [[1], [1, 2], [1]])
                refused('sample count', bench.aggregate, rows, [1, -1, 1])
                refused('sum to 3', bench.aggregate, rows, shares=[1, 1, 1])
                refused('element 0 has state 2', bench.aggregate, rows, pattern=state0 + 2)
                refused('one of all, nodes, weights', bench.plan, scheme='best')
                refused("no option 'sheme'", bench.plan, sheme='all')
                assert np.array_equal(bench.transmit(cells), untroubled.transmit(cells))
            refused('closed', bench.sound)

            with irsfl.Bench('paper', settings={'nodes.count': 3}) as paper:
                refused('needs radios', paper.sound)
                assert paper.aggregate(rows).mean.shape == (50,)
            """
        );

    [Fact]
    public void The_aggregator_weighs_by_sample_counts() =>
        Script(
            """
            with irsfl.Aggregator(settings={'aggregation.scheme': 'ideal'}) as air:
                assert np.allclose(air.aggregate([[4, 0], [0, 8]], [3, 1]), [3, 2])
                try:
                    air.aggregate([[4, 0], [0, 8]], [3, -1])
                    raise AssertionError
                except ValueError:
                    assert np.allclose(air.aggregate([[4, 0], [0, 8]]), [2, 4])
            """
        );

    [Fact]
    public void An_aggregator_that_is_refused_at_its_first_round_is_closed_and_leaves_no_folder() =>
        Script(
            """
            for settings, rows, cause in (({}, [[1, np.nan]], 'NaN'), (small, np.eye(2), 'has 3 nodes')):
                air = irsfl.Aggregator(settings=settings, out='run')
                for expected in (cause, 'closed'):
                    try:
                        air.aggregate(rows)
                        raise AssertionError
                    except (irsfl.IrsflError, ValueError) as error:
                        assert expected in str(error) and not os.path.exists('run'), error
            try:
                irsfl.Aggregator('nonsense').close()
                raise AssertionError
            except irsfl.IrsflError as error:
                assert 'nonsense' in str(error), error
            """
        );

    [Fact]
    public void A_client_of_the_documented_protocol_needs_no_module() =>
        Script(
            """
            from subprocess import PIPE, Popen
            tool = Popen([os.environ['IRSFL'], 'pipe'], stdin=PIPE, stdout=PIPE, stderr=PIPE)
            def ask(request, data=b''):
                tool.stdin.write(json.dumps(request).encode() + b'\n' + data)
                tool.stdin.flush()
                return json.loads(tool.stdout.readline())

            assert json.loads(tool.stdout.readline())['format'] == 'irsfl-pipe/1'
            assert ask({'op': 'sound'}) == {'error': 'No bench is open.', 'exitCode': 2}
            assert 'no operation' in ask({'op': 'sing', 'song': {'type': 'f4', 'shape': [2]}}, bytes(8))['error']
            assert "no field 'setings'" in ask({'op': 'open', 'bench': 'lab', 'setings': []})['error']
            assert ask({'op': 'open', 'bench': 'lab', 'settings': ['nodes.count=2', 'aggregation.scheme=ideal']})['nodeCount'] == 2
            assert ask({'op': 'cancel'}) == {}
            answer = ask({'op': 'aggregate', 'gradients': {'type': 'i4', 'shape': [2, 3]}}, np.arange(6, dtype='<i4').tobytes())
            assert answer['mean'] == {'type': 'f8', 'shape': [3]}
            assert np.frombuffer(tool.stdout.read(24), '<f8').tolist() == [1.5, 2.5, 3.5]
            notes = tool.communicate(b'no JSON\n')[1].decode()
            assert tool.returncode == 2 and 'no message of irsfl-pipe/1' in notes and '   at ' not in notes, notes
            """
        );

    private void Script(string script) => Python("numpy", Prelude + PythonRefused + script);
}
