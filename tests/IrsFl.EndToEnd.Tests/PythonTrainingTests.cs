namespace IrsFl.EndToEnd.Tests;

/// <summary>A scheme or a trainer of a user's own, as an experiment with a run folder.</summary>
public sealed class PythonTrainingTests : WarmToolTest
{
    private const string Prelude = """
        import csv, functools, json, numpy as np, irsfl
        small = {'nodes.count': 4, 'irs.enabled': False, 'simulation.tx_power_dbm': 10, 'receiver.gain_db': -10}
        def rows(run): return list(csv.DictReader(open(f'{run}/rounds.csv')))
        def column(run, name): return np.array([float(row[name] or 'nan') for row in rows(run)])
        def error_db(found, wanted): return 10 * np.log10(((found - wanted) ** 2).sum() / (wanted ** 2).sum())

        """;

    public PythonTrainingTests() => WriteImages(Folder["images"]);

    [Fact]
    public void Training_by_the_bench_s_own_scheme_is_the_run_of_the_command()
    {
        string[] settings =
        [
            .. Lab.StrongLinks,
            "nodes.count=4",
            "training.participation=0.5",
            "training.local_steps=2",
            "training.batch_size=8",
        ];
        Run(["run", "lab", "--data", "images", "--rounds", "3", "--out", "command", .. Set(settings)]).Succeeded();
        Script(
            """
            with irsfl.Bench(settings=dict(setting.split('=') for setting in sys.argv[1:]), out='python') as bench:
                accuracies = bench.train(data='images', rounds=3)
                refused('has begun already', bench.train)
            assert (accuracies == column('command', 'accuracy')).all()
            for name in ('rounds.csv', 'model.npy', 'bench.toml', 'summary.json'):
                assert open(f'python/{name}', 'rb').read() == open(f'command/{name}', 'rb').read(), name
            """,
            settings
        );
        Run("run", "--resume", "python").Failed(2, "a program of your own");
    }

    [Fact]
    public void A_function_s_round_has_its_error_and_the_times_of_its_calls()
    {
        Script(
            """
            errors, steps, aggregate_times = [], [], []
            def inversion(gradients):
                shares = bench.sample_counts / bench.sample_counts.sum()
                assert (gradients[shares == 0] == 0).all() and (shares == 0).sum() == 1
                cells = bench.pack(shares[:, None] * gradients) / bench.sound()[:, None]
                scale = bench.power_scale(cells)
                mean = 0.9 * bench.unpack(bench.transmit(scale * cells) / scale, gradients.shape[1])
                if len(steps) == 2:
                    aggregate_times.append(bench.aggregate(gradients).air_time_s)
                errors.append(error_db(mean, shares @ gradients))
                steps.append(mean)
                bench.log(scale=scale)
                return mean

            settings = {**small, 'training.participation': 0.75, 'training.twin': False}
            with irsfl.Bench(settings=settings, out='run', record=True) as bench:
                bench.set_pattern(bench.plan().states)
                bench.train(inversion, 'images', 3)
            assert np.allclose(column('run', 'nmseDb'), errors) and np.allclose(errors, -20, atol=1.5), errors
            assert np.allclose(np.load('run/model.npy').T.ravel(), -0.01 * sum(steps))
            assert (column('run', 'log_scale') > 0).all() and np.isnan(column('run', 'idealAccuracy')).all()

            # The recordings hold every burst, so their lengths give the air time independently.
            def recorded_s(*calls):
                notes = [note for call in calls for note in json.load(open(f'run/recording/{call}.sigmf-meta'))['annotations']]
                return sum(note['core:sample_count'] for note in notes) / 5e6
            air, clock = column('run', 'airTimeS'), column('run', 'clockTimeS')
            assert np.isclose(air[1], recorded_s('call-000004-sound', 'call-000005-transmit'))
            assert np.isclose(air[2], recorded_s('call-000006-sound', 'call-000007-transmit') + aggregate_times[0])
            assert np.isclose(clock[1], air[1] + 2 * 0.05, atol=1e-3)  # two lead times
            summary = json.load(open('run/summary.json'))
            assert summary['scheme'] == 'inversion over all' and summary['data'] == 'images'
            assert np.isclose(summary['airTimeS'], air.sum())
            """
        );
        var report = File.ReadAllText(Folder["run/report.html"]);
        Assert.Contains("lab, inversion over all, seed", report);
        Assert.DoesNotContain("twin", report.Split("bench.toml")[0]);
        Assert.DoesNotContain("The largest part of the error", report);
    }

    [Fact]
    public void A_function_that_fails_leaves_the_finished_rounds_and_the_model_as_they_were()
    {
        Script(
            """
            for run, last, cause in (('nan', lambda g: g[0] * np.nan, 'not all finite'), ('rows', lambda g: g, 'shape (20, 400)'),
                                     ('short', lambda g: g[0, :5], 'shape (5,)'), ('none', lambda g: None, 'not None')):
                functions = iter([lambda g: g.mean(0), last])
                with irsfl.Bench('paper', out=run) as bench:
                    refused('no such folder', bench.train, data='missing')
                    refused('training.rounds', bench.train, rounds=0)
                    refused(cause, bench.train, lambda g: next(functions)(g), 'images')
                assert len(rows(run)) == 1 and not os.path.exists(f'{run}/model.npy')

            # A second try, whose own change to the gradients counts as error.
            def scaled(gradients, by): return bench.aggregate(by * gradients).mean
            with irsfl.Bench('paper', settings={'aggregation.scheme': 'ideal'}, out='again') as bench:
                refused('return the mean', bench.train, lambda g: g, 'images')
                bench.train(functools.partial(scaled, by=0.9), 'images', 2)
            summary = json.load(open('again/summary.json'))
            assert summary['scheme'] == 'scaled(by=0.9) over ideal' and np.isclose(summary['nmseDb'], -20), summary
            assert 'stopped' not in open('again/report.html').read()
            """
        );
        Assert.Contains(
            "The run stopped after round 1 of 100. BadInputError: Round 2",
            File.ReadAllText(Folder["nan/report.html"])
        );
    }

    [Fact]
    public void A_trainer_of_your_own_logs_its_figures_after_aggregating_or_transmitting()
    {
        Script(
            """
            values = np.random.default_rng(1).standard_normal((4, 1000))
            with irsfl.Bench(settings=small, out='run', scheme_name='<mine>') as bench:
                refused('no round', bench.log, accuracy=0.5)
                first = bench.aggregate(values)
                bench.log(accuracy=0.123456789)
                bench.log(accuracy=0.25, loss=np.float32(2))
                cells = bench.pack(values)
                for _ in range(2):
                    bench.transmit(cells * bench.power_scale(cells))
                bench.log(nmse_db=-3, **{'test/loss': 1})
                bench.transmit(cells * bench.power_scale(cells))
                bench.aggregate(values)
                refused('from 0 to 1', bench.log, accuracy=90)
                refused('cannot name', bench.log, **{'a,b': 1})
                refused('one number', bench.log, loss=[1, 2])
            nan = np.nan
            for name, wanted in (('round', [1, 2, 3]), ('accuracy', [0.25, nan, nan]), ('log_loss', [2, nan, nan]),
                                 ('log_test/loss', [nan, 1, nan]), ('bursts', [1, 2, 2])):
                assert np.array_equal(column('run', name), wanted, equal_nan=True), name
            assert list(column('run', 'nmseDb')[:2]) == [first.nmse_db, -3] and (column('run', 'airTimeS') > 0).all()
            assert json.load(open('run/summary.json'))['accuracy'] == 0.25
            """
        );
        var report = File.ReadAllText(Folder["run/report.html"]);
        Assert.Contains("&lt;mine&gt;", report);
        Assert.Contains("test/loss", report);
    }

    [Fact]
    public void Packed_values_add_up_keep_their_energy_and_make_no_tall_peak() =>
        Script(
            """
            with irsfl.Bench(settings=small, out='run') as bench:
                for length in (1, 95, 96, 97, 7840):
                    values = np.random.default_rng(length).standard_normal((4, length))
                    cells = bench.pack(values)
                    assert cells.shape == (4, np.ceil(length / 96), 48) and np.isclose((abs(cells) ** 2).sum(), (values ** 2).sum())
                    assert np.allclose(bench.unpack(cells.sum(0), length), values.sum(0))
                    assert np.isclose((abs(bench.power_scale(cells) * cells) ** 2).mean((1, 2)).max(), 1)
                waveform = abs(np.fft.ifft(bench.pack(np.ones(9600)), 64)) ** 2
                assert waveform.max() < 16 * waveform.mean()  # unscrambled, it would be 48
                refused('82 symbols x 48', bench.unpack, cells[:, :5], 7840)
                refused('real numbers', bench.pack, cells)
            """
        );

    private void Script(string script, params string[] arguments) => Python("numpy", Prelude + PythonRefused + script, arguments);
}
