// A scheme of our own beside the built-in one, in the same room. Arguments are bench settings, such as seed=2.
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Runs;

var random = new Random(1);
double[] Gradient() => [.. Enumerable.Range(0, 20_000).Select(_ => random.NextDouble() - 0.5)];

foreach (var scheme in new IScheme?[] { null, new TruncatedInversion(dropCount: 2) })
{
    // Without the surface's help the nodes' channels differ widely, and the weakest sets everyone's noise.
    using var bench = BenchSession.Open("lab", new() { Overrides = ["irs.enabled=false", .. args], Scheme = scheme });
    var result = bench.Aggregate([.. Enumerable.Range(0, bench.NodeCount).Select(_ => Gradient())]);
    var senders = result.Shares.Count(share => share > 0);
    var name = scheme?.GetType().Name ?? "all";
    Console.WriteLine(FormattableString.Invariant($"{name}: {senders} nodes, NMSE {result.NmseDb:F1} dB (simulated)"));
}

/// <summary>Leaves out the nodes whose channels cost the most power to invert. The others keep their proportions.</summary>
internal sealed class TruncatedInversion(int dropCount) : IScheme
{
    public IReadOnlyList<double> ChooseShares(RoundInfo round)
    {
        double[] shares = [.. round.FairShares];
        foreach (var node in Enumerable.Range(0, shares.Length).OrderBy(node => round.Costs[node]).TakeLast(dropCount))
        {
            shares[node] = 0;
        }

        var total = shares.Sum();
        return [.. shares.Select(share => share / total)];
    }
}
