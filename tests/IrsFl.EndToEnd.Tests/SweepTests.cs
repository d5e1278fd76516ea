using System.Xml.Linq;

namespace IrsFl.EndToEnd.Tests;

public sealed class SweepTests : ToolTest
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

    public SweepTests() => WriteImages(Folder["images"]);

    [Fact]
    public void Shards_merge_to_the_whole_sweep_whose_runs_are_those_of_the_run_command()
    {
        Run([.. Sweep, "--out", "whole"]).Succeeded();
        Run([.. Sweep, "--shard", "1/2", "--out", "one"]).Succeeded();
        Run("sweep", "merge", "one").Failed(2, "6 of 12 runs are missing");
        Run([.. Sweep, "--shard", "2/2", "--out", "two"]).Succeeded();
        Run("sweep", "merge", "one", "two", "--out", "merged").Succeeded();
        Assert.All(["results.csv", "curves.csv", "summary.csv"], name =>
            Assert.Equal(Lines($"whole/{name}"), Lines($"merged/{name}"))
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
        Assert.Single(Lines("whole/results.csv"), line =>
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
    public void Reproduce_draws_five_figures_and_judges_every_claim()
    {
        var shown = Run("reproduce", "--data", "images", "--rounds", "2", "--seeds", "1-2", "--out", "a").Succeeded().Output;
        Assert.Equal(5, Directory.GetFiles(Folder["a"], "*.svg").Length);
        Assert.All(["10.12", "6.26", "2.35"], gain => Assert.Contains(gain, shown));
        Assert.All(Lines("a/claims.csv")[1..], line => Assert.Matches(",(reproduces|does not reproduce|inconclusive)$", line));
    }
}
