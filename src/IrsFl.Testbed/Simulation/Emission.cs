using System.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>Samples that have left a transmitter, and where they fall on the receiver's sample clock.</summary>
internal sealed class Emission
{
    // While two clocks slide past each other, taps are solved every 1/32 of a sample and interpolated every 1/1000.
    // Either error is under -57 dB at the band's edge.
    private const double SolvedSlideSamples = 1.0 / 32;
    private const double InterpolatedSlideSamples = 1e-3;
    private const int LongestSegment = 1 << 14;
    private readonly ChannelFilter _filter;
    private readonly Waveform _padded;
    private readonly Func<long, double> _positionAt;

    /// <param name="filter">The air's filter.</param>
    /// <param name="padded">The samples, with the filter's padding on both sides.</param>
    /// <param name="arrival">The receiver's ticks at the first sample and after the last.</param>
    /// <param name="positionAt">Which sample, with its fraction, leaves at a tick of the receiver.</param>
    public Emission(ChannelFilter filter, Waveform padded, (double First, double End) arrival, Func<long, double> positionAt)
    {
        _filter = filter;
        _padded = padded;
        _positionAt = positionAt;
        Heard = new TickRange((long)arrival.First - ChannelFilter.Precursors - 1, (long)arrival.End + filter.TapCount);
    }

    public required int Transmitter { get; init; }

    /// <summary>In true time.</summary>
    public required double StartTicks { get; init; }

    /// <summary>The receiver's ticks that it reaches, echoes and ringing included.</summary>
    public TickRange Heard { get; }

    /// <summary>Filters what arrives in a range of ticks, and adds it to a sum whose first sample is at sumTicks.</summary>
    public void AddTo(Waveform sum, long sumTicks, TickRange range, Complex[] response, double radioDelaySamples)
    {
        var slidePerSample = Math.Abs(LagAt(range.Start + LongestSegment) - LagAt(range.Start)) / LongestSegment;
        var segment = slidePerSample == 0 ? range.Length : SamplesToSlide(SolvedSlideSamples, slidePerSample);
        var step = slidePerSample == 0 ? range.Length : SamplesToSlide(InterpolatedSlideSamples, slidePerSample);
        var taps = new Vector2[_filter.TapCount];
        Vector2[] lastTaps = [];
        long? lastWhole = null;
        for (var start = range.Start; start < range.End; start += segment)
        {
            var end = Math.Min(range.End, start + segment);
            var lag = LagAt(start);
            var whole = (long)Math.Floor(lag);
            var firstTaps = whole == lastWhole ? lastTaps : _filter.Taps(response, radioDelaySamples + (lag - whole));
            lastTaps = slidePerSample == 0 ? firstTaps : _filter.Taps(response, radioDelaySamples + (LagAt(end) - whole));
            lastWhole = whole;

            var shift = sumTicks - whole + _filter.Padding + ChannelFilter.Precursors;
            for (var from = start; from < end; from += step)
            {
                var to = Math.Min(end, from + step);
                var middle = (from - start + ((to - from - 1) / 2f)) / (end - start);
                for (var tap = 0; tap < taps.Length; tap++)
                {
                    taps[tap] = firstTaps[tap] + ((lastTaps[tap] - firstTaps[tap]) * middle);
                }

                ChannelFilter.Accumulate(taps, _padded, shift, sum, (int)(from - sumTicks), (int)(to - sumTicks));
            }
        }
    }

    private static int SamplesToSlide(double slideSamples, double slidePerSample)
    {
        var samples = (int)Math.Clamp(slideSamples / slidePerSample, 1, LongestSegment);
        return samples < VectorMath.Lanes ? samples : samples - (samples % VectorMath.Lanes);
    }

    private double LagAt(long ticks) => ticks - _positionAt(ticks);
}
