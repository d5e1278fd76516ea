using System.Text.Json.Nodes;
using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Runs;
using Serilog;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.EndToEnd.Tests;

/// <summary>Trainings in this process, which can be stopped at an exact point.</summary>
public sealed class RunFolderTests : WarmToolTest, IRunReporter
{
    private static readonly string[] SmallBench =
    [
        "nodes.count=3",
        "irs.rows=2",
        "irs.columns=4",
        "simulation.receiver_antenna_gain_db=30",
        "training.rounds=2",
    ];

    public RunFolderTests() => WriteImages(Folder["images"]);

    bool IRunReporter.IsDue => false;

    [Theory]
    [InlineData("lab", "simulation.interferer_chance=0.2")]
    [InlineData("lab", "irs.rows=1", "irs.columns=1", "simulation.receiver_antenna_gain_db=40")]
    [InlineData("free")]
    [InlineData("plutos")]
    [InlineData("desk", "nodes.transmitters=1", "irs.columns=1", "calibration.check_patterns=2", "radio.sample_rate_hz=1e6")]
    public void A_run_stopped_before_round_1_keeps_its_calibration_and_ends_the_same(string name, params string[] settings)
    {
        var bench = Bench.Load(name, [.. SmallBench, .. settings]);
        Train(bench, "whole", Observer.Silent, Cancel);
        StopAfterCalibration(bench, "cut");
        Resume("cut", "training.rounds=2");
        Assert.Equal(1, CalibrationCount("cut"));
        Assert.All(["rounds.csv", "model.npy", "summary.json"], file =>
            Assert.Equal(File.ReadAllBytes(Folder[$"whole/{file}"]), File.ReadAllBytes(Folder[$"cut/{file}"]))
        );
    }

    [Fact]
    public void Resumed_in_another_room_before_round_1_a_run_calibrates_again_and_keeps_both()
    {
        var bench = Bench.Load("lab", SmallBench);
        Train(bench.With("seed=7"), "whole", Observer.Silent, Cancel);
        StopAfterCalibration(bench, "cut");
        Resume("cut", "seed=7");
        Assert.Equal(Lines("whole/rounds.csv"), Lines("cut/rounds.csv"));
        Assert.Equal(2, Directory.GetFiles(Folder["cut"], "calibration*.json").Length);
    }

    [Fact]
    public void Only_a_training_is_said_to_be_resumable()
    {
        string Refusal(string name) => Assert.Throws<InvalidInputException>(() => RunFolder.CheckFree(Folder[name])).Message;
        Train(Bench.Load("paper", "training.rounds=1"), "training", Observer.Silent, Cancel);
        BenchSession.Open("paper", new() { RunFolder = Folder["session"] }, Cancel).Dispose();
        Assert.EndsWith($"irsfl run --resume \"{Folder["training"]}\"", Refusal("training"));
        Assert.All(["session", "images"], name => Assert.DoesNotContain("--resume", Refusal(name)));
    }

    [Fact]
    public void A_name_that_is_taken_while_the_folder_is_made_is_left_to_the_other()
    {
        static void Sign(string folder, string owner) => File.WriteAllText(Path.Combine(folder, "owner"), owner);
        OutputFolder Race(string? given, bool isCreated)
        {
            var output = new OutputFolder(given, "lab") { Parent = Folder["runs"] };
            var wanted = output.Root;
            void Fill(string draft)
            {
                Sign(draft, "ours");
                Assert.True(new OutputFolder(wanted, "").TryCreate(other => Sign(other, "theirs")));
            }

            Assert.Equal(isCreated, output.TryCreate(Fill));
            Assert.Equal("theirs", File.ReadAllText(Path.Combine(wanted, "owner")));
            return output;
        }

        var second = Race(null, isCreated: true).Root;
        Assert.EndsWith("-lab-2", second);
        Assert.Equal("ours", File.ReadAllText(Path.Combine(second, "owner")));
        Race(Folder["runs/given"], isCreated: false);
        Assert.Equal(3, Directory.GetDirectories(Folder["runs"]).Length);
    }

    // The forecast has 2 MiB for the report and the checkpoint, of which these runs use next to nothing.
    [Theory]
    [InlineData("lab", "irs.rows=8")]
    [InlineData("free", "irs.rows=8")]
    [InlineData("plutos", "irs.rows=8")]
    [InlineData("desk", "calibration.check_patterns=2", "radio.sample_rate_hz=1e6")]
    [InlineData("lab", "training.rounds=20", "aggregation.access=turns", "nodes.count=10")]
    public void The_forecast_covers_what_is_written_without_doubling_it(string name, params string[] settings)
    {
        Train(Bench.Load(name, [.. SmallBench, .. settings]), "run", Observer.Silent, Cancel, isRecorded: true);
        var forecast = Lines("run/log.jsonl").Sum(line => (long?)JsonNode.Parse(line)!["ExpectedBytes"] ?? 0);
        var written = new DirectoryInfo(Folder["run"]).GetFiles("*", SearchOption.AllDirectories).Sum(file => file.Length);
        Assert.InRange(forecast, written, (1.5 * written) + (2 << 20));
    }

    void IRunReporter.Show(RunOutcome run) { }

    private int CalibrationCount(string name) =>
        Lines($"{name}/log.jsonl").Count(line => line.Contains("Calibrated (", StringComparison.Ordinal));

    private void Train(Bench bench, string name, Observer observer, CancellationToken cancellation, bool isRecorded = false) =>
        TrainingRun.Start(() => bench, Folder["images"], new(Folder[name], ""), null, isRecorded, this, observer, cancellation);

    private void Resume(string name, params string[] changes) =>
        TrainingRun.Resume(Folder[name], null, changes, this, Observer.Silent, Cancel);

    private void StopAfterCalibration(Bench bench, string name)
    {
        using var stop = new CancellationTokenSource();
        using var log = new LoggerConfiguration().WriteTo.Sink(new CancelWhenCalibrated(stop)).CreateLogger();
        Assert.ThrowsAny<OperationCanceledException>(() => Train(bench, name, Observer.Silent with { Log = log }, stop.Token));
        Assert.Single(Lines($"{name}/rounds.csv"));
    }

    private sealed class CancelWhenCalibrated(CancellationTokenSource stop) : ILogEventSink
    {
        public void Emit(LogEvent logEvent)
        {
            if (logEvent.MessageTemplate.Text.StartsWith("Calibrated", StringComparison.Ordinal))
            {
                stop.Cancel();
            }
        }
    }
}
