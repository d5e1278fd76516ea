using System.Runtime.CompilerServices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>
/// What one node does when it sends alone. Slower than a sounding, but it finds a node that is far off in time or frequency,
/// and cannot blame the wrong one.
/// </summary>
internal sealed record NodeProbe(int Node, bool IsHeard, int DelaySamples, double CarrierOffsetHz, double OffsetErrorHz)
{
    public const int SearchSamples = 1024;

    /// <summary>A smaller offset turns the phase by under a degree from a sounding to its data.</summary>
    public const double HarmlessOffsetHz = 0.5;

    private const int SignalSamples = 10240;
    private const int SegmentSamples = 80;
    private const double DetectionRatio = 1.6;

    // What phase jitter adds to the error of a turn between the two halves.
    private const double JitterRadians = 0.02;

    public bool HasCarrierOffset => Math.Abs(CarrierOffsetHz) > HarmlessOffsetHz + (4 * OffsetErrorHz);

    public static NodeProbe Take(RadioLink link, int node, CancellationToken cancellation)
    {
        var grid = link.Grid;
        int Symbols(int samples) => (samples + grid.SymbolSamples - 1) / grid.SymbolSamples;
        var (margin, symbolCount) = (Symbols(SearchSamples), Symbols(SignalSamples));
        var random = new SeededRandom(0, "probe");
        var signal = new Complex32[symbolCount * grid.SymbolSamples];
        new OfdmModem(grid).Modulate(
            [
                .. Enumerable
                    .Range(0, symbolCount * grid.SubcarrierCount)
                    .Select(_ => Units.Phasor(Math.Tau * random.NextDouble())),
            ],
            signal
        );
        Samples.Scale(signal, link.Headroom(signal));
        link.Begin(symbolCount + (2 * margin));
        signal.CopyTo(link.Payload(node, margin, symbolCount));
        var received = link.Exchange("probe", null, cancellation).Samples;
        var onTime = (Capture.GuardSymbols + Capture.QuietSymbols + margin) * grid.SymbolSamples;

        // Short segments, added in power, still correlate under a carrier offset of some 25 kHz at 5 MS/s.
        double[] strengths =
        [
            .. Enumerable
                .Range(-SearchSamples, (2 * SearchSamples) + 1)
                .Select(delay => Units.Energy(Correlate(received.AsSpan(onTime + delay), signal))),
        ];
        var best = Array.IndexOf(strengths, strengths.Max());
        var floor = strengths.Order().ElementAt(strengths.Length / 2);
        var segments = Correlate(received.AsSpan(onTime + best - SearchSamples), signal);
        var half = segments.Length / 2;
        var radiansPerSegment = 0.0;
        foreach (var lag in (int[])[1, 8, half])
        {
            // Each longer lag refines the last estimate without wrapping.
            var turn = segments
                .Skip(lag)
                .Zip(segments, (later, earlier) => later * Complex.Conjugate(earlier))
                .Aggregate(Complex.Add);
            radiansPerSegment += (turn * Units.Phasor(-radiansPerSegment * lag)).Phase / lag;
        }

        var hertzPerRadian = link.SampleRateHz / SegmentSamples / Math.Tau;
        var noiseShare = floor / Math.Max(strengths[best] - floor, 1e-30);
        var errorRadians = Math.Sqrt(((noiseShare + (noiseShare * noiseShare)) / half) + (JitterRadians * JitterRadians));
        return new NodeProbe(
            node,
            strengths[best] > DetectionRatio * floor,
            best - SearchSamples,
            radiansPerSegment * hertzPerRadian,
            errorRadians / half * hertzPerRadian
        );
    }

    /// <summary>Whether the prefix covers the delay, with a little to spare for echoes.</summary>
    public bool IsOnTime(OfdmGrid grid) =>
        DelaySamples >= -grid.WindowAdvance / 2 && DelaySamples <= Math.Max(2, (grid.PrefixSamples - grid.WindowAdvance) * 2 / 3);

    /// <summary>What is wrong with the node, or null.</summary>
    public string? Finding(OfdmGrid grid) =>
        !IsHeard ? Invariant($"node {Node} is silent (or too weak, or over {SearchSamples} samples off its time)")
        : HasCarrierOffset
            ? Invariant($"node {Node} has a carrier offset of {CarrierOffsetHz:F0} Hz (is it on the shared 10 MHz reference?)")
        : !IsOnTime(grid)
            ? Invariant(
                $"node {Node} is {Math.Abs(DelaySamples)} samples {(DelaySamples > 0 ? "late" : "early")} (is it on the shared PPS?)"
            )
        : null;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static Complex[] Correlate(ReadOnlySpan<Complex32> received, ReadOnlySpan<Complex32> signal)
    {
        var segments = new Complex[signal.Length / SegmentSamples];
        for (var segment = 0; segment < segments.Length; segment++)
        {
            float real = 0,
                imaginary = 0;
            for (int n = segment * SegmentSamples, end = n + SegmentSamples; n < end; n++)
            {
                real += (received[n].Real * signal[n].Real) + (received[n].Imaginary * signal[n].Imaginary);
                imaginary += (received[n].Imaginary * signal[n].Real) - (received[n].Real * signal[n].Imaginary);
            }

            segments[segment] = new Complex(real, imaginary);
        }

        return segments;
    }
}
