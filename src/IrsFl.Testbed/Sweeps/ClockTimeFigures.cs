using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Sweeps;

/// <summary>The figures of clock time against the number of nodes and against the gradient's length.</summary>
/// <param name="Conditions">The settings that all points share, besides the target.</param>
/// <param name="TargetNmseDb">What every point aims at.</param>
/// <param name="LeadTimesS">Each bench's, which sets much of a short round's time.</param>
/// <param name="NodeCounts">The values along the first figure, at <see cref="UsualLength"/>.</param>
/// <param name="Lengths">Those along the second, at <see cref="UsualNodeCount"/>.</param>
internal sealed record ClockTimeFigures(
    IReadOnlyList<string> Conditions,
    double TargetNmseDb,
    IReadOnlyList<double> LeadTimesS,
    IReadOnlyList<int> NodeCounts,
    IReadOnlyList<int> Lengths
)
{
    public const int UsualNodeCount = 8;
    public const int UsualLength = 7840;
    public const int Rounds = 3;

    // Passes reach this on every bench. Turns take no heed of a target, and may do much better.
    private const double UsualTargetDb = -23;

    // No sweep of the surface, and enough power without the surface for noise to leave the target within reach.
    private static readonly string[] DefaultConditions =
    [
        "irs.enabled=false",
        "simulation.tx_power_dbm=10",
        "receiver.gain_db=-10",
    ];

    public static ClockTimeFigures For(IReadOnlyList<string> overrides, IReadOnlyList<BenchSettings> benches, bool isQuick)
    {
        static string KeyOf(string setting) => BenchReader.ReadOverride(setting).Key.Name;
        string[] conditions =
        [
            .. DefaultConditions.Select(usual => overrides.LastOrDefault(given => KeyOf(given) == KeyOf(usual), usual)),
        ];
        var isTargetGiven = overrides.Any(given => KeyOf(given) == KeyOf("aggregation.target_nmse_db=0"));
        var targetDb = isTargetGiven ? benches[0].Aggregation.TargetNmseDb : UsualTargetDb;
        double[] leadTimesS = [.. benches.Select(bench => bench.Radio.LeadTimeOrDefaultS)];
        return isQuick
            ? new(conditions, targetDb, leadTimesS, [2, UsualNodeCount], [1000, UsualLength, 30_000])
            : new(conditions, targetDb, leadTimesS, [2, 4, UsualNodeCount, 12, 16, 20], [1000, UsualLength, 100_000, 1_000_000]);
    }

    public IReadOnlyList<string> Case(string bench, string access, int nodeCount, int length) =>
        [
            .. WaveformFigures.AirTimeCase(bench, access, nodeCount),
            GaussianGradients.Setting(length),
            .. Conditions,
            Invariant($"aggregation.target_nmse_db={TargetNmseDb}"),
        ];

    /// <summary>The points of both figures; the one that they share comes once.</summary>
    public IEnumerable<(int NodeCount, int Length)> Sizes() =>
        NodeCounts.Select(count => (count, UsualLength)).Union(Lengths.Select(length => (UsualNodeCount, length))).Order();

    public IEnumerable<IReadOnlyList<string>> Cases() =>
        from bench in WaveformFigures.AirTimeBenches
        from access in WaveformFigures.Accesses
        from size in Sizes()
        select Case(bench, access, size.NodeCount, size.Length);
}
