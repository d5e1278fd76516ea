using System.Text.Json.Nodes;

namespace IrsFl.EndToEnd.Tests;

/// <summary>Tests on copies of the run that version 0.2.0 left, with the settings and the rounds that each needs.</summary>
public abstract class StoredRunsTest : WarmToolTest
{
    protected StoredRunsTest() => Needs.Files("fonts-liberation", "/usr/share/fonts/truetype/liberation");

    internal static string Stored(string path) => Path.Combine(TestData.RepositoryRoot, "tests/stored", path);

    /// <summary>A run that was stopped, and so has no summary. A null accuracy is a round that logged none.</summary>
    internal void WriteRun(string name, int seed, string? ownScheme, double?[] accuracies, double airTimeS = 0.01)
    {
        Directory.CreateDirectory(Folder[name]);
        Array.ForEach(["run.json", "bench.toml", "profile.json"], file =>
            File.Copy(Stored($"0.2.0/run/{file}"), Folder[$"{name}/{file}"])
        );
        Edit($"{name}/bench.toml", "seed = 1", $"seed = {seed}");
        EditJson($"{name}/run.json", manifest => manifest["ownScheme"] = ownScheme);
        var rounds = accuracies.Select(
            (accuracy, i) => FormattableString.Invariant($"{i + 1},{accuracy},,-{seed},1,1,0,0,2,1,{airTimeS * (i + 1)},{seed}")
        );
        const string header =
            "round,accuracy,idealAccuracy,nmseDb,bursts,soundings,retries,recalibrated,sideValues,share0,airTimeS,clockTimeS";
        File.WriteAllLines(Folder[$"{name}/rounds.csv"], rounds.Prepend(header));
    }

    internal void Edit(string name, string before, string after)
    {
        var text = File.ReadAllText(Folder[name]);
        Assert.Contains(before, text);
        File.WriteAllText(Folder[name], text.Replace(before, after));
    }

    internal void EditJson(string name, Action<JsonObject> change)
    {
        var json = Json(name).AsObject();
        change(json);
        File.WriteAllText(Folder[name], json.ToJsonString());
    }

    internal string Text(string name) => File.ReadAllText(Folder[name]);
}
