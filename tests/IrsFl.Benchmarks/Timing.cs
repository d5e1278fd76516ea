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

    /// <summary>The median of five runs, after three seconds of warming up: the runtime compiles for two.</summary>
    public static double WarmSeconds(Action work)
    {
        for (var spent = 0.0; spent < 3;)
        {
            spent += Seconds(work);
        }

        return Enumerable.Range(0, 5).Select(_ => Seconds(work)).Median();
    }
}
