using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Formats;

/// <summary>Finds single points that leave a trace and come straight back. A resonance moves its neighbours too.</summary>
internal static class TraceSpikes
{
    private const double FalseAlarmsPerTrace = 1e-3;
    private const int FewestPoints = 9;

    // Rounding makes steps where a flat trace has no others.
    private const double LeastShareOfMedian = 0.05;

    public static IEnumerable<int> Find(Trace trace)
    {
        var values = trace.Values;
        if (values.Length < FewestPoints)
        {
            return [];
        }

        double Step(int from, int to) => from < 0 || to >= values.Length ? 0 : (values[to] - values[from]).Magnitude;

        // In Gaussian noise a step is Rayleigh, and exceeds t times its median with probability 2^(-t²).
        var factor = Math.Sqrt(Math.Log2(values.Length / FalseAlarmsPerTrace));
        var usualStep = Enumerable.Range(1, values.Length - 1).Select(point => Step(point - 1, point)).Median();
        var least = Math.Max(factor * usualStep, LeastShareOfMedian * values.Select(value => value.Magnitude).Median());
        double Nearby(int point) =>
            Math.Max(Step(point - 1, point + 1), Math.Max(Step(point - 2, point - 1), Step(point + 1, point + 2)));
        return Enumerable
            .Range(1, values.Length - 2)
            .Where(point => Math.Min(Step(point - 1, point), Step(point, point + 1)) > Math.Max(least, factor * Nearby(point)));
    }
}
