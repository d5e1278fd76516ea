using System.Globalization;
using System.Text.Json.Nodes;
using System.Xml.Linq;

namespace IrsFl.EndToEnd.Tests;

public sealed class SweepTests : WarmToolTest
{
    private static readonly string[] Sweep =
    [
        "sweep",
        "paper",
        "--data",
        "images",
        "--rounds",
        "4",
        "--seeds",
        "1-3",
        "--vary",
        "simulation.snr_db=40,70",
        "--vary",
        "aggregation.scheme=weights,auto",
    ];

    private static readonly string[] TinyLab = ["nodes.count=2", "irs.rows=2", "irs.columns=2", "simulation.direct_loss_db=10"];

    public SweepTests() => WriteImages(Folder["images"]);

    [Fact]
    public void Shards_merge_to_the_whole_sweep_whose_runs_are_those_of_the_run_command()
    {
        Run([.. Sweep, "--out", "whole"]).Succeeded();
        Run([.. Sweep, "--shard", "1/2", "--out", "one"]).Succeeded();
        Run("sweep", "merge", "one").Failed(2, "6 of 12 runs are missing");
        Run([.. Sweep, "--shard", "2/2", "--out", "two"]).Succeeded();
        Run("sweep", "merge", "one", "two", "--out", "merged").Succeeded();
        Assert.All(
            ["results.csv", "curves.csv", "summary.csv"],
            name => Assert.Equal(Lines($"whole/{name}"), Lines($"merged/{name}"))
        );
        Assert.Equal(
            (13, 49, 5),
            (Lines("whole/results.csv").Length, Lines("whole/curves.csv").Length, Lines("whole/summary.csv").Length)
        );
        Assert.Contains("simulation.snr_db", XDocument.Load(Folder["merged/accuracy.svg"]).Root!.Value);

        Run([
                "run",
                "paper",
                "--data",
                "images",
                "--rounds",
                "4",
                "--seed",
                "2",
                .. Set("simulation.snr_db=40", "aggregation.scheme=auto"),
                "--out",
                "single",
            ])
            .Succeeded();
        Assert.Single(
            Lines("whole/results.csv"),
            line =>
                line.StartsWith(
                    $"40,auto,2,{Json("single/summary.json")["accuracy"]},{Json("single/summary.json")["nmseDb"]},",
                    StringComparison.Ordinal
                )
        );
    }

    [Fact]
    public void A_sweep_does_only_its_missing_runs_and_mixes_with_no_other()
    {
        Run([.. Sweep, "--out", "a"]).Succeeded();
        var results = Lines("a/results.csv");
        File.Delete(Directory.GetFiles(Folder["a/runs"])[0]);
        Assert.Equal("run 1/1\n", Run([.. Sweep, "--out", "a"]).Succeeded().Errors);
        Assert.Equal(results, Lines("a/results.csv"));
        Run([.. Sweep, "--set", "nodes.count=5", "--out", "a"]).Failed(2, "another bench");
        Run([.. Sweep, "--out", "images"]).Failed(2, "not a sweep");
        Run([.. Sweep, "--vary", "aggregation.total=3,30", "--out", "b"]).Failed(2, "aggregation.total=30", "impossible");
    }

    [Fact]
    public void A_run_that_a_fault_ends_keeps_its_rounds_and_its_recoveries_and_joins_no_mean()
    {
        Run([.. TinySweep("1"), .. Set("simulation.silent_node=1", "simulation.fault_round=3"), "--out", "a"]);
        var run = JsonNode.Parse(File.ReadAllText(Directory.GetFiles(Folder["a/runs"]).Single()))!;
        Assert.Contains("Round 3", (string)run["failure"]!);
        Assert.Equal(2, run["roundNmseDb"]!.AsArray().Count);
        Assert.Contains(
            run["recoveries"]!.AsArray(),
            line => ((string)line!).StartsWith("Round 3, try 1", StringComparison.Ordinal)
        );
        Assert.Equal(1 + 2, Lines("a/curves.csv").Length);
        Assert.Equal("all,0,,,,", Lines("a/summary.csv")[1]);
    }

    [Fact]
    public void A_sweep_that_the_first_release_began_goes_on_in_its_room()
    {
        Run([.. TinySweep("1"), "--out", "old"]).Succeeded();
        var plan = Json("old/sweep.json").AsObject();
        Assert.True(plan.Remove("hasLaterRoom") && plan.Remove("roomFiles"));
        File.WriteAllText(Folder["old/sweep.json"], plan.ToJsonString());

        Run([.. TinySweep("2"), "--out", "old"]).Succeeded();
        Run([.. TinySweep("2-3"), "--out", "old"]).Succeeded();
        Run([.. TinySweep("2-3"), .. Set("simulation.angle_dependence=false", "radio.lead_time_s=0.005"), "--out", "pinned"])
            .Succeeded();
        Assert.Equal(Lines("pinned/results.csv"), Lines("old/results.csv"));
        Run([.. TinySweep("2-3"), "--out", "new"]).Succeeded();
        Run("sweep", "merge", "old", "new", "--out", "mixed").Failed(2, "another simulated room");

        // A run of version 0.2.0 has no clock time, and the other seed's must not pass for the mean of both.
        Assert.DoesNotMatch(",,$", Lines("new/summary.csv")[1]);
        var path = Path.GetRelativePath(Folder.Root, Directory.GetFiles(Folder["new/runs"], "*seed2.json").Single());
        var run = Json(path).AsObject();
        Assert.True(run.Remove("clockTimeS"));
        File.WriteAllText(Folder[path], run.ToJsonString());
        Run([.. TinySweep("2-3"), "--out", "new"]).Succeeded();
        Assert.Equal([true, false], Lines("new/results.csv")[1..].Select(line => line.EndsWith(",,", StringComparison.Ordinal)));
        Assert.EndsWith(",,", Lines("new/summary.csv")[1]);
    }

    [Fact]
    public void A_channel_file_is_found_beside_its_bench_kept_by_a_run_and_watched_by_a_sweep()
    {
        Directory.CreateDirectory(Folder["site"]);
        void Calibrate(string seed) => Run(["calibrate", "--seed", seed, .. Set(TinyLab), "--out", "site/room.json"]).Succeeded();
        Calibrate("1");
        File.WriteAllLines(Folder["site/bench.toml"], [.. TinyLab, "simulation.channels='room.json'"]);
        string[] training = ["site/bench.toml", "--data", "images", "--rounds", "1"];
        string[] sweep = ["sweep", .. training, "--seeds", "1", "--vary", "aggregation.scheme=all", "--out", "sweep"];
        Run(["run", .. training, "--out", "run"]).Succeeded();
        Run(sweep).Succeeded();

        Calibrate("2");
        Run(sweep).Failed(2, "another content of", "room.json");
        Directory.Delete(Folder["site"], recursive: true);
        Run("run", "--resume", "run", "--rounds", "2").Succeeded();
        Assert.Single(Directory.GetFiles(Folder["run"], "channels-*.json"));
    }

    [Fact]
    public void Reproduce_draws_five_figures_and_judges_every_claim()
    {
        string[] reproduce = ["reproduce", "--data", "images", "--rounds", "2", "--seeds", "1-2", "--out", "a"];
        var shown = Run([.. reproduce, "--figures", "paper"]).Succeeded().Output;
        Assert.Equal(5, Directory.GetFiles(Folder["a"], "*.svg").Length);
        Assert.All(["10.12", "6.26", "2.35"], gain => Assert.Contains(gain, shown));
        Assert.All(Lines("a/claims.csv")[1..], line => Assert.Matches(",(reproduces|does not reproduce|inconclusive)$", line));

        // As the first release left it.
        var plan = Json("a/sweep.json").AsObject();
        Assert.True(plan.Remove("figures") && plan.Remove("waveform"));
        File.WriteAllText(Folder["a/sweep.json"], plan.ToJsonString());
        var results = Lines("a/results.csv");
        File.Delete(Directory.GetFiles(Folder["a/runs"])[0]);
        Assert.Matches("^warning: a goes on with --figures paper;.*\nrun 1/1\n$", Run(reproduce).Succeeded().Errors);
        Assert.Equal(results, Lines("a/results.csv"));
    }

    [Fact]
    public void Reproduce_compares_the_schemes_against_added_noise_and_the_accesses_by_air_time()
    {
        string[] surface = Set([.. TinyLab, "calibration.check_patterns=2"]);
        string[] reproduce = ["reproduce", "--quick", "--data", "images", "--rounds", "1", .. surface, "--out", "a"];
        Run([.. reproduce, "--figures", "noise,airtime"]).Succeeded();
        Assert.False(File.Exists(Folder["a/claims.csv"]));

        var noise = Column("a/noise-summary.csv", "nmseDb");
        Assert.Equal(20, noise["lab,all,false,70"] - noise["lab,all,false,50"], 0.5);
        Assert.Matches("weights, surface off.*Simulated.*added_noise_db", SvgText("a/noise-accuracy.svg"));
        var passes = Column("a/airtime-summary.csv", "passes");
        Assert.Equal((1, 10, 10), (passes["lab,together,10"], passes["lab,turns,10"], passes["free,turns,10"]));
        var airTime = Column("a/airtime-summary.csv", "roundAirTimeS");
        Assert.InRange(airTime["lab,turns,10"] / airTime["lab,turns,2"], 2, 5);
        Assert.All(Column("a/airtime-summary.csv", "roundClockTimeS"), clock => Assert.True(clock.Value > airTime[clock.Key]));
        Assert.All(["a/airtime.svg", "a/airtime-clock.svg"], name => Assert.Contains("together on free", SvgText(name)));

        Run([.. reproduce, .. Set("radio.lead_time_s=0.01")]).Failed(2, "another bench");
        Run([.. reproduce, "--figures", "nose"]).Failed(2, "--figures nose", "airtime");
        Run([.. reproduce, "--figures", "paper"]).Failed(2, "direct_loss_db has no effect on the paper bench");
    }

    [Fact]
    public void Reproduce_draws_accuracy_against_antennas_with_and_without_the_surface()
    {
        string[] settings = Set([.. TinyLab, "calibration.check_patterns=2", "simulation.receiver_antenna_gain_db=40"]);
        Run(["reproduce", "--quick", "--figures", "antennas", "--data", "images", "--rounds", "1", .. settings, "--out", "a"])
            .Succeeded();
        Assert.Matches("with the surface.*without.*Simulated.*added_noise_db", SvgText("a/antennas.svg"));
        double[] nmseDb =
        [
            .. Directory.GetFiles(Folder["a/runs"]).Select(path => (double)JsonNode.Parse(File.ReadAllText(path))!["nmseDb"]!),
        ];
        Assert.Equal(6, nmseDb.Distinct().Count());
        Assert.Equal(7, Lines("a/antennas-summary.csv").Length);
    }

    [Fact]
    public void Reproduce_draws_clock_time_at_one_target_and_marks_the_points_that_miss_it()
    {
        // A target that turns reach, and two passes of nodes on clocks of their own do not.
        var settings = Set("aggregation.target_nmse_db=-30", "aggregation.max_passes=2", "radio.lead_time_s=0.02");
        string[] reproduce = ["reproduce", "--quick", "--figures", "clocktime", "--data", "images", "--rounds", "1", .. settings];
        var shown = Run([.. reproduce, "--out", "a"]).Succeeded().Output;
        const string summary = "a/clocktime-summary.csv";
        var nmseDb = Column(summary, "nmseDb");
        var verdicts = shown.Split('\n').Select(line => line.Trim().Split(' ')[^1]).Where(word => word is "met" or "missed");
        Assert.Equal(nmseDb.Values.Select(reached => reached > -30 ? "missed" : "met"), verdicts);
        Assert.Equal(2, verdicts.Distinct().Count());

        var (clockTime, airTime) = (Column(summary, "roundClockTimeS"), Column(summary, "roundAirTimeS"));
        Assert.All(clockTime, clock => Assert.InRange(clock.Value, Math.Max(0.02, airTime[clock.Key]), double.MaxValue));
        Assert.True(airTime["lab,turns,8,30000,false,10,-10,-30"] > 3 * airTime["lab,turns,8,1000,false,10,-10,-30"]);
        var nmse = nmseDb["lab,together,8,7840,false,10,-10,-30"].ToString("F1", CultureInfo.InvariantCulture);
        Assert.All(["a/clocktime-nodes.svg", "a/clocktime-length.svg"], name =>
            Assert.All([nmse, "Simulated", "tx_power_dbm=10", "target of -30 dB"], text => Assert.Contains(text, SvgText(name)))
        );

        var results = Lines("a/clocktime-results.csv");
        File.Delete(Directory.GetFiles(Folder["a/runs"])[0]);
        Assert.Equal("run 1/1\n", Run([.. reproduce, "--out", "a"]).Succeeded().Errors);
        Assert.Equal(results, Lines("a/clocktime-results.csv"));
    }

    [Fact]
    public void A_sweep_varies_the_simulation_of_desk_and_names_its_conditions_everywhere()
    {
        string[] vary = ["--vary", "simulation.tx_power_dbm=-10,0", "--vary", "irs.enabled=true,false"];
        var settings = Set([.. TinyLab, "aggregation.added_noise_db=30"]);
        var shown = Run([
            "sweep",
            "desk",
            "--data",
            "images",
            "--rounds",
            "1",
            "--seeds",
            "1",
            .. vary,
            .. settings,
            "--out",
            "a",
        ]);
        Assert.Contains("aggregation.added_noise_db = 30", shown.Succeeded().Output);
        Assert.Matches("surface off.*Simulated: bench desk.*added noise 30 dB", SvgText("a/accuracy.svg"));
        Assert.EndsWith(
            "irsGainDb,failure,passes,airTimeS,roundAirTimeS,estimatedNmseDb,addedNoiseDb,clockTimeS,roundClockTimeS",
            Lines("a/results.csv")[0]
        );
        Assert.All(Column("a/summary.csv", "addedNoiseDb").Values, added => Assert.Equal(30, added));
        var nmse = Column("a/summary.csv", "nmseDb");
        Assert.Equal(10, nmse["-10,false"] - nmse["0,false"], 1.5);
    }

    private string SvgText(string name) =>
        string.Join(' ', XDocument.Load(Folder[name]).DescendantNodes().OfType<XText>().Select(text => text.Value.Trim()));

    // A column of a summary, by the settings that its rows begin with.
    private Dictionary<string, double> Column(string name, string column)
    {
        var rows = Lines(name).Select(line => line.Split(',')).ToArray();
        var (keyCount, index) = (Array.IndexOf(rows[0], "runs"), Array.IndexOf(rows[0], column));
        return rows[1..]
            .ToDictionary(
                row => string.Join(',', row[..keyCount]),
                row => double.Parse(row[index], CultureInfo.InvariantCulture)
            );
    }

    private static string[] TinySweep(string seeds) =>
        [
            "sweep",
            "lab",
            "--data",
            "images",
            "--rounds",
            "3",
            "--seeds",
            seeds,
            "--vary",
            "aggregation.scheme=all",
            .. Set(TinyLab),
        ];
}
