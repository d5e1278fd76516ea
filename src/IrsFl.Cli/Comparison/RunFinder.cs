using IrsFl.Testbed;
using IrsFl.Testbed.Settings;

namespace IrsFl.Cli.Comparison;

/// <summary>Gathers the runs in run folders, in sweeps, and in folders that hold those.</summary>
internal sealed class RunFinder
{
    private const int DeepestLevel = 4;
    private readonly HashSet<string> _seen = [];

    public List<ComparedRun> Runs { get; } = [];

    public List<Remark> Remarks { get; } = [];

    /// <summary>The comparison's own folder is passed over, since runs/* may well name it.</summary>
    public static RunFinder Search(IEnumerable<string> paths, string output)
    {
        var finder = new RunFinder();
        foreach (var path in paths)
        {
            if (!Directory.Exists(path))
            {
                throw new InvalidInputException(
                    $"{path}: {(File.Exists(path) ? "this is a file" : "no such folder")}. "
                        + "Name run folders, sweeps, or a folder that holds them."
                );
            }

            if (!finder.Visit(path, 0) && Canonical(path) != Canonical(output))
            {
                throw new InvalidInputException(
                    $"{path}: no run or sweep: there is no run.json or sweep.json in it or beneath it."
                );
            }
        }

        return finder.Runs is []
            ? throw new InvalidInputException($"there is no finished round to draw. {string.Join(' ', finder.Remarks)}".Trim())
            : finder;
    }

    /// <summary>For one run that has been read already.</summary>
    public static RunFinder Of(StoredRun run)
    {
        var finder = new RunFinder();
        finder.Add(run);
        return finder;
    }

    private void Add(StoredRun run)
    {
        if (run.Rounds is [])
        {
            Remarks.Add(new("A run that finished no round is left out.", run.Folder) { IsForCaptions = false });
            return;
        }

        Runs.Add(run.ToCompared());
        foreach (var resumption in run.Manifest.Resumptions.Where(resumption => resumption.AfterRound > 0))
        {
            // Its bench file holds only the last values.
            bool Counts(string change) =>
                BenchReader.ReadOverride(change).Key.Name is var key && (key == "seed" || Runs[^1][key] is not null);
            if (resumption.Changes.Where(Counts).ToArray() is [_, ..] changes)
            {
                var text = $"A run has {string.Join(", ", changes)} only from round {resumption.AfterRound + 1} on.";
                Remarks.Add(new(text, run.Folder));
            }
        }
    }

    private static string Canonical(string path)
    {
        var folder = new DirectoryInfo(Path.TrimEndingDirectorySeparator(Path.GetFullPath(path)));
        return (folder.Exists ? folder.ResolveLinkTarget(returnFinalTarget: true) : null)?.FullName ?? folder.FullName;
    }

    // Whether there is any run or sweep.
    private bool Visit(string folder, int level)
    {
        var isRun = StoredRun.IsIn(folder);
        if (!isRun && !StoredSweep.IsIn(folder))
        {
            var inner = level < DeepestLevel ? Directory.GetDirectories(folder, "*", new EnumerationOptions()) : [];
            return inner.Order(StringComparer.Ordinal).Aggregate(false, (hasAny, path) => Visit(path, level + 1) || hasAny);
        }

        if (!_seen.Add(Canonical(folder)))
        {
            return true;
        }

        if (isRun)
        {
            Add(StoredRun.Read(folder));
        }
        else
        {
            Runs.AddRange(new StoredSweep(folder).Read(Remarks));
        }

        return true;
    }
}
