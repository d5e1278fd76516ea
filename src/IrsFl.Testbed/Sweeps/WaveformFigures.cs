using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Sweeps;

/// <summary>
/// The figures that reproduce adds to the paper's: its schemes against added noise, air time against the nodes, and accuracy
/// against the antennas.
/// </summary>
/// <param name="Benches">What the user's settings make of lab and free.</param>
/// <param name="AddedNoiseDb">The values along the first figure.</param>
/// <param name="NodeCounts">Those along the second.</param>
/// <param name="MostSeeds">These runs take several times as long as the paper's, so only the first seeds are used.</param>
internal sealed record WaveformFigures(
    string Benches,
    IReadOnlyList<int> AddedNoiseDb,
    IReadOnlyList<int> NodeCounts,
    int MostSeeds
)
{
    public const int AirTimeRounds = 5;
    public const int QuickRounds = 30;
    public const int AntennaNoiseDb = 60;
    private const string BasePrefix = "base=";
    private const string AccessPrefix = "aggregation.access=";

    public static IReadOnlyList<string> Schemes { get; } = ["all", "nodes", "weights", "auto"];

    public static IReadOnlyList<string> AirTimeBenches { get; } = ["lab", "free"];

    public static IReadOnlyList<string> Accesses { get; } = ["together", "turns"];

    /// <summary>Null in a folder of version 0.2.0.</summary>
    public ClockTimeFigures? ClockTime { get; init; }

    /// <summary>Empty in a folder of version 0.2.0.</summary>
    public IReadOnlyList<int> AntennaCounts { get; init; } = [];

    public static WaveformFigures For(IReadOnlyList<string> overrides, bool isQuick)
    {
        BenchSettings[] settings = [.. AirTimeBenches.Select(name => Load([BasePrefix + name], overrides).Settings)];
        var benches = string.Join('\n', settings.Select(BenchWriter.Brief));
        WaveformFigures figures = isQuick
            ? new(benches, [50, 60, 70], [2, 5, 10], 1)
            : new(benches, [40, 50, 60, 70], [2, 5, 10, 20], 5);
        return figures with
        {
            ClockTime = ClockTimeFigures.For(overrides, settings, isQuick),
            AntennaCounts = isQuick ? [1, 2, 4] : [1, 2, 4, 8],
        };
    }

    public static IReadOnlyList<string> NoiseCase(string scheme, bool hasIrs, int addedNoiseDb) =>
        [
            BasePrefix + "lab",
            $"aggregation.scheme={scheme}",
            hasIrs ? "irs.enabled=true" : "irs.enabled=false",
            Invariant($"aggregation.added_noise_db={addedNoiseDb}"),
        ];

    public static IReadOnlyList<string> AirTimeCase(string bench, string access, int nodeCount) =>
        [BasePrefix + bench, AccessPrefix + access, Invariant($"nodes.count={nodeCount}")];

    public static IReadOnlyList<string> AntennaCase(bool hasSurface, int antennaCount) =>
        [
            BasePrefix + "lab",
            $"receiver.channels=[{string.Join(',', Enumerable.Range(0, antennaCount))}]",
            hasSurface ? "simulation.has_surface=true" : "simulation.has_surface=false",
            Invariant($"aggregation.added_noise_db={AntennaNoiseDb}"),
        ];

    public static bool IsCase(IReadOnlyList<string> settings) =>
        settings is [var first, ..] && first.StartsWith(BasePrefix, StringComparison.Ordinal);

    /// <summary>The bench of a case, with those of the user's settings that mean something over radios.</summary>
    public static Bench Load(IReadOnlyList<string> settings, IReadOnlyList<string> overrides)
    {
        var applying = overrides.Where(text =>
            BenchReader.ReadOverride(text).Key is { Name: not "base" } key && key.AppliesOn(BenchBase.Lab)
        );
        var bench = Bench.Load("lab", [.. applying, .. settings.Where(setting => !GaussianGradients.IsSetting(setting))]);
        var isForAirTime = settings.Any(setting => setting.StartsWith(AccessPrefix, StringComparison.Ordinal));
        var mostRounds = settings.Any(GaussianGradients.IsSetting) ? ClockTimeFigures.Rounds : AirTimeRounds;
        return isForAirTime && bench.Settings.Training.Rounds > mostRounds
            ? bench.With(Invariant($"training.rounds={mostRounds}"))
            : bench;
    }

    public IEnumerable<IReadOnlyList<string>> NoiseCases() =>
        from hasIrs in (bool[])[true, false]
        from scheme in Schemes
        from addedNoiseDb in AddedNoiseDb
        select NoiseCase(scheme, hasIrs, addedNoiseDb);

    public IEnumerable<IReadOnlyList<string>> AntennaCases() =>
        from hasSurface in (bool[])[true, false]
        from antennaCount in AntennaCounts
        select AntennaCase(hasSurface, antennaCount);

    public IEnumerable<IReadOnlyList<string>> AirTimeCases() =>
        from bench in AirTimeBenches
        from access in Accesses
        from nodeCount in NodeCounts
        select AirTimeCase(bench, access, nodeCount);
}
