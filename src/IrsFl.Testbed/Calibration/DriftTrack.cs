using System.Numerics;
using IrsFl.Testbed.Link;
using MathNet.Numerics.Interpolation;

namespace IrsFl.Testbed.Calibration;

/// <summary>Each node's phase over time, from soundings of one and the same pattern.</summary>
internal sealed class DriftTrack
{
    private const int LongLag = 6;
    private readonly double _sampleRateHz;
    private readonly LinearSpline[] _splines;

    public DriftTrack(IReadOnlyList<Sounding> references, RadioLink link)
    {
        _sampleRateHz = link.SampleRateHz;
        TimesS = [.. references.Select(reference => reference.StartTicks / _sampleRateHz)];
        PhasesRadians =
        [
            .. Enumerable
                .Range(0, link.NodeCount)
                .Select(node =>
                {
                    var phases = new double[references.Count];
                    for (var i = 1; i < phases.Length; i++)
                    {
                        var phase = Units.InnerProduct(references[i].Of(node), references[0].Of(node)).Phase;
                        phases[i] = phases[i - 1] + Math.IEEERemainder(phase - phases[i - 1], Math.Tau);
                    }

                    return phases;
                }),
        ];
        _splines = [.. PhasesRadians.Select(phases => LinearSpline.InterpolateSorted(TimesS, phases))];
    }

    public double[] TimesS { get; }

    public double[][] PhasesRadians { get; }

    /// <summary>A sounding's channels as they would have been at the first reference.</summary>
    public Complex[] Correct(Sounding sounding) =>
        [
            .. _splines.SelectMany(
                (spline, node) =>
                {
                    var turn = Units.Phasor(-spline.Interpolate(sounding.StartTicks / _sampleRateHz));
                    return sounding.Of(node).ToArray().Select(channel => channel * turn);
                }
            ),
        ];

    /// <summary>Splits the mean squared phase change, twice the jitter's plus a part that grows with the lag, by two lags.</summary>
    public (double JitterDeg, double WanderDegPerRootS) Stability(int node)
    {
        (double Squared, double LagS) Change(int lag) =>
            (
                PhasesRadians[node]
                    .Skip(lag)
                    .Zip(PhasesRadians[node], (later, earlier) => Math.Pow(later - earlier, 2))
                    .Average(),
                TimesS.Skip(lag).Zip(TimesS, (later, earlier) => later - earlier).Average()
            );

        var (near, far) = (Change(1), Change(Math.Min(LongLag, TimesS.Length / 2)));
        var rate =
            far.LagS > near.LagS ? Math.Max(0, (far.Squared - near.Squared) / (far.LagS - near.LagS)) : near.Squared / near.LagS;
        return (
            double.RadiansToDegrees(Math.Sqrt(Math.Max(0, near.Squared - (rate * near.LagS)) / 2)),
            double.RadiansToDegrees(Math.Sqrt(rate))
        );
    }
}
