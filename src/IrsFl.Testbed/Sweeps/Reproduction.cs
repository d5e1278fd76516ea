using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Sweeps;

/// <summary>What reproduce is asked for.</summary>
/// <param name="Overrides">The user's key=value settings. Each goes to the benches that have its key.</param>
/// <param name="IsQuick">Whether a preview will do.</param>
/// <param name="Figures">Null for all.</param>
internal sealed record Reproduction(IReadOnlyList<string> Overrides, bool IsQuick, IReadOnlyList<string>? Figures)
{
    public const string Paper = "paper";
    public const string Noise = "noise";
    public const string AirTime = "airtime";
    public const string ClockTime = "clocktime";
    public const string Antennas = "antennas";
    private const string QuickImages = "training.images=3000";
    private static readonly string[] AllFigures = [Paper, Noise, AirTime, ClockTime, Antennas];

    private string[] WaveformOverrides =>
        IsQuick ? [QuickImages, Invariant($"training.rounds={WaveformFigures.QuickRounds}"), .. Overrides] : [.. Overrides];

    public static string[] ParseFigures(string text)
    {
        var names = text.Split(',', StringSplitOptions.TrimEntries);
        return names.All(AllFigures.Contains)
            ? [.. AllFigures.Intersect(names)]
            : throw new InvalidInputException($"--figures {text}: write one or more of {string.Join(',', AllFigures)}.");
    }

    /// <summary>Does this shard's runs, as <see cref="Sweep.Run"/> does.</summary>
    public Sweep? Run(
        string? dataFolder,
        IReadOnlyList<long> seeds,
        (int Index, int Count) shard,
        OutputFolder folder,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var figures = Figures ?? DefaultFigures(folder.Given, observer);
        var paper = LoadPaperBench(figures);
        Bench BenchOf(IReadOnlyList<string> settings) =>
            WaveformFigures.IsCase(settings) ? WaveformFigures.Load(settings, WaveformOverrides) : paper.With(settings);

        var data = DatasetFiles.Load(dataFolder);
        var plan = SweepPlan.For(paper, data, null, seeds) with
        {
            Figures = figures,
            Waveform = figures is [Paper] ? null : WaveformFigures.For(WaveformOverrides, IsQuick),
        };
        return Sweep.RunShard(plan.Checked(BenchOf), BenchOf, data, shard, folder, observer, cancellation);
    }

    // A key that none of the chosen figures' benches has is refused, by the bench that lacks it.
    private Bench LoadPaperBench(IReadOnlyList<string> figures)
    {
        static bool IsOnPaper(string setting) => BenchReader.ReadOverride(setting).Key.AppliesOn(BenchBase.Paper);
        if (!figures.Contains(Paper))
        {
            Bench.Load("lab", Overrides);
        }

        var applying = figures is [Paper] ? Overrides : Overrides.Where(IsOnPaper);
        return Bench.Load("paper", IsQuick ? [QuickImages, .. applying] : applying);
    }

    // A folder goes on as it began, and settings that only the paper's bench can take still give its figures.
    private IReadOnlyList<string> DefaultFigures(string? folder, Observer observer)
    {
        if (folder is not null && SweepPlan.Find(folder) is { Axes: null, Figures: var begun } && begun.Count < AllFigures.Length)
        {
            observer.Log.Warning(
                "{Folder:l} goes on with --figures {Begun:l}; --figures {All:l} adds the others",
                folder,
                string.Join(',', begun),
                string.Join(',', AllFigures)
            );
            return begun;
        }

        LoadPaperBench(AllFigures);
        if (
            Misfit(waveform => waveform.NoiseCases().Concat(waveform.AirTimeCases()).Concat(waveform.ClockTime!.Cases())) is
            { } cause
        )
        {
            observer.Log.Warning("Only the paper's figures are drawn, since a setting does not fit the others: {Cause:l}", cause);
            return [Paper];
        }

        if (Misfit(waveform => waveform.AntennaCases()) is { } antennasCause)
        {
            observer.Log.Warning("The figure of antennas is left out, since a setting does not fit it: {Cause:l}", antennasCause);
            return [.. AllFigures.Except([Antennas])];
        }

        return AllFigures;
    }

    // Why one of these cases has no bench; null if all have.
    private string? Misfit(Func<WaveformFigures, IEnumerable<IReadOnlyList<string>>> casesOf)
    {
        try
        {
            foreach (var settings in casesOf(WaveformFigures.For(WaveformOverrides, IsQuick)))
            {
                WaveformFigures.Load(settings, WaveformOverrides);
            }

            return null;
        }
        catch (InvalidInputException impossible)
        {
            return impossible.Message;
        }
    }
}
