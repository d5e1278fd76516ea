using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

public sealed class RunTests : WarmToolTest
{
    [Fact]
    public void The_model_is_the_same_with_and_without_the_twin_and_AVX_512()
    {
        WriteImages(Folder["images"]);
        string[] run = ["run", "paper", "--data", "images", .. Set("aggregation.scheme=ideal", "training.local_steps=2")];
        Run([.. run, "--rounds", "4", "--out", "wide"]).Succeeded();
        var narrow = Describe([.. run, "--rounds", "2", .. Set("training.twin=false"), "--out", "narrow"]);
        narrow.Environment["DOTNET_EnableAVX512"] = "0";
        Subprocess.Run(narrow).Succeeded();
        Run("run", "--resume", "narrow", "--set", "training.twin=true").Failed(2, "cannot be switched on");
        Run("run", "--resume", "narrow", "--rounds", "4").Succeeded();
        Assert.Equal(File.ReadAllBytes(Folder["wide/model.npy"]), File.ReadAllBytes(Folder["narrow/model.npy"]));
        Assert.Null(Json("narrow/summary.json")["idealAccuracy"]);
    }

    [Fact]
    public void MNIST_trains_over_the_air_as_well_as_its_twin()
    {
        Run(["run", "--data", TestData.External("mnist"), .. Set("aggregation.scheme=all"), "--out", "a"]).Succeeded();
        var summary = Json("a/summary.json");
        Assert.Equal(0.7906, (double)summary["idealAccuracy"]!, 0.0003);
        Assert.Equal((double)summary["idealAccuracy"]!, (double)summary["accuracy"]!, 0.005);
        Assert.InRange((double)summary["nmseDb"]!, (double)summary["predictedNmseDb"]!, -22);
        Assert.InRange((double)summary["irsGainDb"]!, 8, 30);
        Assert.InRange((double)summary["planGapDb"]!, 0, 2);
        Assert.Equal(
            (double)summary["accuracy"]!,
            double.Parse(
                Python(
                    "numpy",
                    """
                    import gzip, numpy as np
                    read = lambda name, skip: np.frombuffer(gzip.open(f'{sys.argv[1]}/t10k-{name}-ubyte.gz').read(), np.uint8, offset=skip)
                    print(((read('images-idx3', 16).reshape(-1, 784) @ np.load('a/model.npy')).argmax(1) == read('labels-idx1', 8)).mean())
                    """,
                    TestData.External("mnist")
                ),
                System.Globalization.CultureInfo.InvariantCulture
            ),
            0.0003
        );
    }

    [Fact]
    public void A_run_is_labelled_complete_repeatable_from_its_own_bench_file_and_never_overwritten()
    {
        const string Name = "<b>[red]é.toml";
        Run([
                "init",
                Name,
                .. Small,
                .. Set("bounds.mu=0", "bounds.rho=100", "bounds.gamma1=1", "bounds.gamma2=1", "bounds.initial_gap=2"),
            ])
            .Succeeded();
        var first = Run("run", Name, "--rounds", "5", "--seed", "7", "--out", "a").Succeeded();
        Assert.All([Name, "simulated", "synthetic"], word => Assert.Contains(word, first.Output));
        Assert.DoesNotContain(first.Errors + first.Output, letter => letter is '\r' or '\e');
        Assert.Equal(
            [
                "bench.toml",
                "calibration.json",
                "checkpoint.json",
                "log.jsonl",
                "model.npy",
                "report.html",
                "rounds.csv",
                "run.json",
                "summary.json",
            ],
            Directory.GetFiles(Folder["a"]).Select(Path.GetFileName).Order()
        );
        var report = File.ReadAllText(Folder["a/report.html"]);
        Assert.All(["&lt;b&gt;[red]", "<svg", "vacuous: lambda", "synthetic"], word => Assert.Contains(word, report));
        Assert.DoesNotMatch("<b>|<script|src=|href=|NaN", report);

        Run("run", "a/bench.toml", "--out", "b").Succeeded();
        Assert.Equal(Lines("a/rounds.csv"), Lines("b/rounds.csv"));
        Run("run", "--out", "a").Failed(2, "never overwritten");
        Assert.Equal(report, File.ReadAllText(Folder["a/report.html"]));
    }

    [Fact]
    public void A_device_fault_keeps_the_finished_rounds_for_a_resume()
    {
        Run(["run", .. Small, .. Set("simulation.silent_node=1", "simulation.fault_round=3"), "--rounds", "4", "--out", "a"])
            .Failed(3, "Round 3", "node 1 is silent", "--resume");
        Assert.Equal(3, Lines("a/rounds.csv").Length);
        var report = File.ReadAllText(Folder["a/report.html"]);
        Assert.Matches("stopped after round 2 of 4.*node 1 is silent", report);
        Assert.DoesNotContain("http-equiv", report);
        Run(["run", "--resume", "a", .. Set("simulation.fault_round=100")]).Succeeded();
        Run(["run", .. Small, "--rounds", "4", "--out", "sound"]).Succeeded();
        Assert.Equal(File.ReadAllBytes(Folder["sound/model.npy"]), File.ReadAllBytes(Folder["a/model.npy"]));
        Assert.Equal(2, (int)Json("a/run.json")["resumptions"]![0]!["afterRound"]!);
    }

    [Fact]
    public void Killed_at_9_random_moments_a_run_ends_with_every_round_once_and_the_same_model()
    {
        WriteImages(Folder["images"]);
        string[] run =
        [
            "run",
            .. Small,
            .. Set("aggregation.scheme=auto", "simulation.moved_node=0", "simulation.fault_round=12"),
            "--data",
            "images",
            "--rounds",
            "120",
            "--record",
        ];
        Run([.. run, "--out", "whole"]).Succeeded();
        var random = new Random(1);
        for (var kill = 0; kill < 9; kill++)
        {
            var before = Lines("cut/rounds.csv").Length;
            var process = Start(Directory.Exists(Folder["cut"]) ? ["run", "--resume", "cut"] : [.. run, "--out", "cut"]);
            // A third of the kills fall in start-up or calibration, the others among the rounds.
            WaitUntil(() => kill % 3 == 0 || process.HasExited || Lines("cut/rounds.csv").Length > Math.Max(before, 1));
            Thread.Sleep(random.Next(kill % 3 == 0 ? 600 : 25));
            process.Kill();
            process.WaitForExit();
        }

        Run("run", "--resume", "cut").Succeeded();
        Assert.Contains(Json("cut/run.json")["resumptions"]!.AsArray(), resumed => (int)resumed!["afterRound"]! is > 0 and < 120);
        Assert.Equal(121, Lines("cut/rounds.csv").Length);
        Assert.Equal(1, (int)Json("cut/summary.json")["recalibrations"]!);
        Assert.All(["rounds.csv", "model.npy", "summary.json"], name =>
            Assert.Equal(File.ReadAllBytes(Folder[$"whole/{name}"]), File.ReadAllBytes(Folder[$"cut/{name}"]))
        );
        Assert.Contains("All 120 aggregates", Run("replay", "cut").Succeeded().Output);
    }

    [Fact]
    public void A_recording_replays_to_the_runs_model()
    {
        Record();
        Run("replay", "a", "--out", "again").Succeeded();
        double[][] steps = [.. Directory.GetFiles(Folder["again"]).Select(NpyReader.ReadFlat)];
        Assert.All(NpyReader.ReadFlat(Folder["a/model.npy"]), (weight, i) =>
            Assert.Equal(-0.01 * steps.Sum(step => step[(i % 10 * 784) + (i / 10)]), weight, 1e-15)
        );

        var samples = File.ReadAllBytes(Folder["a/recording/round-0002.sigmf-data"]);
        Array.Clear(samples, samples.Length - 10_000, 80);
        File.WriteAllBytes(Folder["a/recording/round-0002.sigmf-data"], samples);
        Run("replay", "a").Failed(2, "round 2");
    }

    [Fact]
    public void A_recording_is_valid_SigMF()
    {
        Record();
        Assert.Equal(
            "['calibration', 'data', 'probe', 'sounding'] [1, 2, 3]\n",
            Python(
                "jsonschema",
                """
                import glob, json, jsonschema
                notes = []
                for path in glob.glob('a/recording/*.sigmf-meta'):
                    meta = json.load(open(path))
                    jsonschema.validate(meta, json.load(open(sys.argv[1])))
                    assert os.path.getsize(path.replace('-meta', '-data')) == 8 * sum(note['core:sample_count'] for note in meta['annotations'])
                    notes += meta['annotations']
                assert all(len(note['irsfl:pattern']) == 4 for note in notes if note['irsfl:purpose'] != 'probe')
                print(sorted({note['irsfl:purpose'] for note in notes}), sorted({note['irsfl:round'] for note in notes}))
                """,
                TestData.External("samples/sigmf/sigmf-schema.json")
            )
        );
    }

    [Theory]
    [InlineData("--data images", "train-images-idx3-ubyte", "truncated")]
    [InlineData("--data nowhere", "nowhere", "no such folder")]
    [InlineData("--out /dev/null/run", "/dev/null/run", "cannot be written")]
    [InlineData("--rounds 1,5", "--rounds", "whole number")]
    [InlineData("--set nodes.cuont=3", "nodes.cuont", "nodes.count")]
    [InlineData("--sede 3", "--sede", "no option")]
    [InlineData("--resume images", "images", "not a run folder")]
    [InlineData("--record --rounds 1000000 --set radio.fft_size=4096 --set radio.subcarriers=2", "disk has", "MiB free")]
    [InlineData("paper --record", "--record", "need radios")]
    public void Bad_input_is_refused_and_leaves_no_run_behind(string arguments, string place, string cause)
    {
        Needs.Linux();
        WriteImages(Folder["images"]);
        File.WriteAllBytes(
            Folder["images/train-images-idx3-ubyte"],
            File.ReadAllBytes(Folder["images/train-images-idx3-ubyte"])[..^1]
        );
        Run(["run", .. arguments.Split(' ')]).Failed(2, place, cause);
        Assert.Empty(Directory.GetFiles(Folder.Root, "run.json", SearchOption.AllDirectories));
    }

    [Fact]
    public void A_calibration_is_read_by_plan_run_and_NumPy_and_refused_elsewhere()
    {
        Assert.Contains(
            "Dead or stuck elements: 5 (",
            Run(["calibrate", .. Small, .. Set("simulation.dead_elements=5"), "--out", "room.json"]).Succeeded().Output
        );
        File.WriteAllText(
            Folder["plan.json"],
            Run("plan", "room.json", "--scheme", "weights", "--total", "2.5", "--bound", "--json").Succeeded().Output
        );
        var plan = Json("plan.json");
        Assert.InRange((double)plan["objectiveDb"]! - (double)plan["lowerBoundDb"]!, 0, 3);
        Assert.Equal(
            (double)plan["objectiveDb"]!,
            double.Parse(
                Python(
                    "numpy",
                    """
                    import json, numpy as np
                    room, plan = np.load('room.npz'), json.load(open('plan.json'))
                    assert room['format'] == 'irsfl-channels/1' and room['deadElements'].tolist() == [5] and json.loads(str(room['measurement']))['bench']['simulated']
                    h = room['direct'] + np.einsum('knp,pn->kn', room['cascade'], room['states'][plan['states']])
                    print(10 * np.log10((np.square(plan['weights']) * (1 / abs(h) ** 2).mean(1)).max()))
                    """
                ),
                System.Globalization.CultureInfo.InvariantCulture
            ),
            1e-9
        );

        Assert.DoesNotContain(
            "calibrating",
            Run(["run", .. Small, .. Set("simulation.dead_elements=5"), "--rounds", "2", "--calibration", "room.json"])
                .Succeeded()
                .Errors
        );
        Run(["run", .. Small, .. Set("nodes.count=2"), "--calibration", "room.json", "--out", "other"])
            .Failed(2, "room.json", "number of transmitters was 3 and is 2");
        Assert.False(Directory.Exists(Folder["other"]));
    }

    private void Record() =>
        Run(["run", .. Small, .. Set("aggregation.max_burst_symbols=50"), "--rounds", "3", "--record", "--out", "a"]).Succeeded();
}
