using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// The best combiner for channels that are given. Each subcarrier has valleys of its own, so a new descent seldom wins on all
/// of them. The best combiner so far therefore takes over those rows of each new one that are better than its own.
/// </summary>
internal static class CombinerSearch
{
    // Descents, times K x N x M.
    private const double DescentBudget = 8000;
    private const int LeastDescents = 3;
    private const int MostDescents = 24;

    /// <summary>Null for one antenna.</summary>
    /// <param name="channels">K x N x M.</param>
    /// <param name="nodeCount">K.</param>
    /// <param name="antennaCount">M.</param>
    /// <param name="options">The scheme, beta and the seed.</param>
    /// <param name="start">The result is no worse than this, if it is given.</param>
    /// <param name="newDescents">From new starts; null to choose by the problem's size.</param>
    public static Combiner? Run(
        Complex[] channels,
        int nodeCount,
        int antennaCount,
        PlanOptions options,
        Combiner? start = null,
        int? newDescents = null
    )
    {
        if (antennaCount == 1)
        {
            return null;
        }

        var packed = new PackedChannels(new ChannelSet(nodeCount, channels.Length / nodeCount / antennaCount, channels, []));
        // No combiner helps a link that has no channel at all.
        double[] beta = [.. packed.Powers.Select((power, link) => power > 0 ? options.Beta?[link] ?? 1 : 0)];
        var problem = new PlanProblem(packed, options with { Beta = beta, TimeBudget = null }, CancellationToken.None);
        var descent = new PhaseDescent(problem);
        var random = new SeededRandom(options.Seed, "combiner starts");

        var given = start is null ? null : PhaseDescent.PointOf([], start);
        var best = given is null ? null : PhaseSearch.DescendRoughly(descent, [.. given]);
        newDescents ??= (int)Math.Clamp(DescentBudget / channels.Length, LeastDescents, MostDescents);
        for (var tried = 0; tried < newDescents; tried++)
        {
            var found = PhaseSearch.DescendFrom(descent, null, random);
            var mixed = best is null ? found : PhaseSearch.DescendRoughly(descent, descent.BetterRows(best.Point, found.Point));
            best = new[] { best ?? found, found, mixed }.MinBy(candidate => candidate.Value);
        }

        var polished = PhaseSearch.Polish(descent, best!.Point);
        var isStartBetter = given is not null && descent.Objective(given) < polished.Value;
        return isStartBetter ? start : PhaseDescent.CombinerIn(polished.Point, packed);
    }
}
