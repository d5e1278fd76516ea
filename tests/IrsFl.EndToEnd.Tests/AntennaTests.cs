using System.Text.Json.Nodes;

namespace IrsFl.EndToEnd.Tests;

/// <summary>Several receive antennas, through the tool and the Python module.</summary>
public sealed class AntennaTests : WarmToolTest
{
    private static readonly string[] Two = [.. Small, .. Set("receiver.channels=3,2")];

    [Fact]
    public void Python_gets_an_axis_for_the_antennas_and_its_recordings_decode_with_NumPy()
    {
        Python(
            "numpy, scipy",
            """
            import glob, json, numpy as np, irsfl, runpy, scipy.io
            from pathlib import Path
            decode = runpy.run_path(sys.argv[1])['decode']
            rng = np.random.default_rng(1)
            def error_db(found, wanted): return 10 * np.log10((abs(found - wanted) ** 2).sum() / (abs(wanted) ** 2).sum())
            settings = {'nodes.count': 3, 'irs.rows': 4, 'irs.columns': 4, 'simulation.receiver_antenna_gain_db': 24,
                        'receiver.channels': [0, 1], 'aggregation.added_noise_db': 3}
            with irsfl.Bench(settings=settings, out='run', record=True) as bench:
                room, plan = bench.calibrate(), bench.plan()
                bench.set_pattern(plan.states)
                h = bench.sound()
                assert bench.antenna_count == 2 and h.shape == (3, 48, 2) and room.cascade.shape == (3, 48, 2, 16)
                for channels, tolerance_db in ((room.predict(plan.states), 1e-6), (h, 0.5)):
                    heard = (plan.combiner.conj() * channels).sum(-1)
                    assert abs(10 * np.log10((abs(heard) ** -2).mean(1).max()) - plan.objective_db) < tolerance_db

                current = irsfl.plan(irsfl.Channels(h, np.zeros((*h.shape, 0)))).combiner
                assert (abs((current.conj() * h).sum(-1)) ** -2).mean(1).max() <= 1.01 * (abs(heard) ** -2).mean(1).max()

                cells = np.exp(2j * np.pi * rng.random((3, 20, 48)))
                y, gains = bench.transmit(cells, return_gains=True)
                assert y.shape == (20, 48, 2) and error_db(y, np.einsum('ksn,knm->snm', gains * cells, h)) < -18
                mean = bench.aggregate(rng.standard_normal((3, 3000))).mean

            assert np.allclose(decode(Path(*glob.glob('run/recording/*transmit.sigmf-meta'))), y, atol=1e-5 * abs(y).max())
            assert np.allclose(decode(Path('run/recording/round-0001.sigmf-meta')), mean, atol=1e-4)
            for name in ('room.json', 'room.npz', 'room.mat'):
                room.save(name)
                assert np.array_equal(irsfl.load_channels(name).cascade, room.cascade)
            assert np.array_equal(scipy.io.loadmat('room.mat')['cascade'], room.cascade)
            assert str(np.load('room.npz')['format']) == json.load(open('room.json'))['format'] == 'irsfl-channels/2'
            irsfl.Channels(room.direct[:, :, :1], room.cascade[:, :, :1]).save('one.npz')
            assert str(np.load('one.npz')['format']) == 'irsfl-channels/1' and np.load('one.npz')['direct'].shape == (3, 48)

            direct, inward, outward = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((3, 5, 4), (3, 5, 6), (5, 4, 6)))
            phases = rng.random(6)
            traced = irsfl.Channels.from_links(direct, inward, outward)
            assert np.allclose(traced.predict(phases)[2, 1], direct[2, 1] + outward[1] @ np.diag(np.exp(1j * phases)) @ inward[2, 1])
            one = irsfl.Channels.from_links(direct[..., 3], inward, outward[:, 3], noise_power=2.0)
            assert np.allclose(one.cascade, traced.cascade[:, :, 3]) and irsfl.plan(one).combiner is None
            try:
                irsfl.Channels.from_links(direct, inward, outward.transpose(0, 2, 1))
                raise AssertionError
            except irsfl.BadInputError as error:
                assert 'from_surface must be 5 x 4 x 6' in str(error)

            np.savez('mislabelled.npz', format='irsfl-channels/1', direct=direct, cascade=traced.cascade)
            np.savez('swapped.npz', direct=direct, cascade=traced.cascade.swapaxes(2, 3))
            np.savez('squeezed.npz', direct=direct[:, 0], cascade=traced.cascade[:, :1])
            np.savez('narrow.npz', format='irsfl-channels/2', direct=direct[:, 0], cascade=traced.cascade[:, 0])
            np.savez('many.npz', direct=np.ones((2, 2, 65)), cascade=np.ones((2, 2, 65, 3)))
            """,
            ExamplePath("decode_recording.py")
        );
        Run("replay", "run").Succeeded();
        var combiner = JsonNode.Parse(Run("plan", "room.json", "--json").Succeeded().Output)!["combiner"]!.AsArray();
        Assert.Equal((48, 2, 2), (combiner.Count, combiner[0]!.AsArray().Count, combiner[0]![0]!.AsArray().Count));
        Run("plan", "mislabelled.npz").Failed(2, "mislabelled.npz", "irsfl-channels/2");
        Run("plan", "swapped.npz").Failed(2, "cascade must be 3 x 5 x 4 x P");
        Run("plan", "squeezed.npz").Failed(2, "a cascade of 3 x 1 x 4 x 6", "direct must be K x N x M");
        Run("plan", "narrow.npz").Failed(2, "irsfl-channels/2", "direct must be K x N x M");
        Run("plan", "many.npz").Failed(2, "65 antennas", "64");
    }

    [Fact]
    public void A_resumed_run_ends_with_the_same_model_and_its_calibration_serves_as_a_room()
    {
        Run(["run", .. Two, .. Set("simulation.silent_node=1", "simulation.fault_round=3"), "--rounds", "4", "--out", "a"])
            .Failed(3);
        Run(["run", "--resume", "a", .. Set("simulation.fault_round=100")]).Succeeded();
        Run(["run", .. Two, "--rounds", "4", "--out", "b"]).Succeeded();
        Assert.Equal(File.ReadAllBytes(Folder["b/model.npy"]), File.ReadAllBytes(Folder["a/model.npy"]));

        double PredictedDb(string name, params string[] settings)
        {
            Run([
                    "run",
                    .. Set(["training.images=600", "simulation.channels=b/calibration.json", .. settings]),
                    "--rounds",
                    "4",
                    "--out",
                    name,
                ])
                .Succeeded();
            return (double)Json($"{name}/summary.json")["predictedNmseDb"]!;
        }

        var bothDb = PredictedDb("both");
        Assert.Equal((double)Json("b/summary.json")["predictedNmseDb"]!, bothDb, 1.0);
        Assert.InRange(PredictedDb("second", "receiver.channel=2") - bothDb, 1.5, 6);
        Assert.Equal((2, 1), ((int)Json("both/summary.json")["antennas"]!, (int)Json("second/summary.json")["antennas"]!));
        Run(["run", .. Set("simulation.channels=b/calibration.json", "receiver.channels=0,2")])
            .Failed(2, "among its channels, 3, 2");
    }

    [Fact]
    public void The_doctor_a_calibration_and_watch_name_a_dead_antenna()
    {
        string[] dead = [.. Two, .. Set("simulation.dead_antennas=2")];
        Assert.Matches("pass +antenna 3 +SNR.*\nwarn +antenna 2 .*is dead", Run(["doctor", .. dead]).Succeeded().Output);
        Assert.Contains("channel 2 DEAD", Run(["calibrate", .. dead, "--out", "room.json"]).Succeeded().Output);
        Assert.Contains("Magnitude on receive channel 2", File.ReadAllText(Folder["room.html"]));
        var watched = Subprocess.Run(Describe(["watch", .. dead, "--count", "1"])).Succeeded().Output;
        Assert.Equal([false, true], JsonNode.Parse(watched)!["antennas"]!.AsArray().Select(antenna => (bool)antenna!["isDead"]!));
        var deaf = Run(["doctor", .. Two, .. Set("simulation.dead_antennas=2,3")]);
        Assert.Equal(3, deaf.ExitCode);
        Assert.Contains("check the receiver's antennas", deaf.Output);
    }
}
