using System.Diagnostics;
using MathNet.Numerics.Statistics;

namespace IrsFl.Benchmarks;

internal static class Timing
{
    public static double Seconds(Action work)
    {
        var watch = Stopwatch.StartNew();
        work();
        return watch.Elapsed.TotalSeconds;
    }

    /// <summary>The median of five runs, after a second of warming up.</summary>
    public static double WarmSeconds(Action work)
    {
        for (var spent = 0.0; spent < 1;)
        {
            spent += Seconds(work);
        }

        return Enumerable.Range(0, 5).Select(_ => Seconds(work)).Median();
    }
}
