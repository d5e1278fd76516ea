using System.Text.Json.Nodes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

/// <summary>
/// Files that releases wrote, kept in tests/stored. They are never regenerated: every later version must open them.
/// </summary>
public sealed class StoredFormatTests : WarmToolTest
{
    public static TheoryData<string> Releases =>
        [
            .. Directory
                .GetDirectories(Path.Combine(TestData.RepositoryRoot, "tests/stored"))
                .Select(path => Path.GetFileName(path)),
        ];

    [Theory]
    [MemberData(nameof(Releases))]
    public void What_a_release_stored_still_opens(string release)
    {
        var source = Path.Combine(TestData.RepositoryRoot, "tests/stored", release);
        foreach (var file in Directory.GetFiles(source, "*", SearchOption.AllDirectories))
        {
            var copy = Folder[Path.GetRelativePath(source, file)];
            Directory.CreateDirectory(Path.GetDirectoryName(copy)!);
            File.Copy(file, copy);
        }

        WriteImages(Folder["images"]);
        var (rounds, summary) = (Lines("run/rounds.csv"), Lines("sweep/summary.csv"));
        Assert.Contains("All 2 aggregates", Run("replay", "run").Succeeded().Output);
        var plan = Run("plan", "run/calibration.json", "--json").Succeeded().Output;
        Assert.Contains("objectiveDb", plan);
        Assert.All(Directory.GetFiles(Folder["calibration"]), file =>
            Assert.Equal(ObjectiveDb(plan), ObjectiveDb(Run("plan", file, "--json").Succeeded().Output))
        );
        Assert.All(Directory.GetFiles(Folder.Root, "room.*", SearchOption.AllDirectories), file =>
            Assert.Equal(2, ChannelFile.Load(file).IrsRows)
        );
        Assert.Contains("[[-0.5468,", Run("elements", "show", "run/profile.json", "--at", "5.53e9", "--json").Succeeded().Output);
        var model = NpyReader.ReadFlat(Folder["run/model.npy"]);
        Run("run", "--resume", "run", "--data", "images").Succeeded();
        Assert.Equal(model, NpyReader.ReadFlat(Folder["run/model.npy"]));
        Run("run", "--resume", "run", "--data", "images", "--rounds", "3").Succeeded();
        Assert.All(rounds.Zip(Lines("run/rounds.csv")), line => Assert.StartsWith(line.First + ",", line.Second + ","));
        Run("run", "--resume", "run", "--data", "images", "--rounds", "4").Succeeded();
        Assert.Equal(5, Lines("run/rounds.csv").Length);
        var clockColumn = Array.IndexOf(Lines("run/rounds.csv")[0].Split(','), "clockTimeS");
        var hadClockTime = rounds[0].Contains("clockTimeS", StringComparison.Ordinal);
        Assert.Equal(
            [hadClockTime, hadClockTime, true, true],
            Lines("run/rounds.csv")[1..].Select(line => line.Split(',')[clockColumn] != "")
        );
        // A total over the later rounds alone must not pass for the run's.
        Assert.All(["airTimeS", "turnsAirTimeS", "clockTimeS"], total =>
            Assert.Equal(rounds[0].Split(',').Contains(total), Json("run/summary.json")[total] is not null)
        );
        Assert.Equal(hadClockTime, File.ReadAllText(Folder["run/report.html"]).Contains("<td>clock time, measured"));
        if (release == "0.1.0")
        {
            Assert.Contains("angle_dependence = false", Lines("run/bench.toml"));
            Assert.Contains("lead_time_s = 0.005", Lines("run/bench.toml"));
        }

        Assert.Equal(0, (int)Json("run/summary.json")["recalibrations"]!);
        Assert.DoesNotContain(
            "run ",
            Run(
                    "sweep",
                    "paper",
                    "--data",
                    "images",
                    "--rounds",
                    "2",
                    "--seeds",
                    "1-2",
                    "--vary",
                    "simulation.snr_db=50",
                    "--out",
                    "sweep"
                )
                .Succeeded()
                .Errors
        );
        Assert.Equal(summary, Lines("sweep/summary.csv"));
    }

    private static double ObjectiveDb(string plan) => (double)JsonNode.Parse(plan)!["objectiveDb"]!;
}
