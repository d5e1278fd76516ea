using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;
using MathNet.Numerics.Statistics;
using NWaves.Transforms;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>
/// Acquisition: one transmitter sends a rising chirp, a falling chirp and pilots, with nothing undone. A CFO shifts the two
/// chirps' peaks in opposite directions, so they give time and CFO over a wide range, and the pilots then refine both.
/// </summary>
/// <param name="Transmitter">Who sent.</param>
/// <param name="Ticks">The middle of the pilots, on the receiver's clock.</param>
/// <param name="ClockOffsetTicks">
/// The transmitter's clock less the receiver's, as read, less the delay that the bench file gives.
/// </param>
internal sealed record Probe(int Transmitter, long Ticks, long ClockOffsetTicks)
{
    /// <summary>See <see cref="ProbeSignal"/>.</summary>
    public const int MostEffort = 2;

    // The first burst also starts the streams.
    private const double FirstLeadTimeS = 0.2;
    private const int SharedMarginSamples = 2048;
    private const double FreeMarginS = 0.004;
    private const double LeastCoherence = 0.25;

    // What phase noise adds to the error of a turn between the two halves.
    private const double PhaseNoiseRadians = 0.06;

    public bool IsHeard { get; private init; }

    /// <summary>How much later than the clock offset says it arrived.</summary>
    public double DelaySamples { get; private init; }

    public double CfoHz { get; private init; }

    public double CfoErrorHz { get; private init; } = 100;

    /// <summary>
    /// For a probe that was not understood but whose energy came: how long that lasted, over how long it should. Else NaN.
    /// </summary>
    public double GarbledStretch { get; private init; } = double.NaN;

    public static Probe Take(RadioLink link, int transmitter, int effort, CancellationToken cancellation)
    {
        var signal = new ProbeSignal(link.Chirps, effort);
        var reader = new Reader(link, signal);
        var marginSamples = link.Radios.SharesClock
            ? SharedMarginSamples << (3 * effort)
            : (int)(FreeMarginS * link.SampleRateHz) << effort;
        marginSamples += signal.ChirpLength;
        var isFirst = link.Tracks is [] && transmitter == 0;
        var plan = new SlotPlan("probe", [(transmitter, new ProbeContent(effort))])
        {
            MarginSamples = marginSamples,
            NotBeforeTicks = isFirst ? link.Radios.NowTicks + link.TicksIn(FirstLeadTimeS) : long.MinValue,
        };
        var (capture, grants) = link.Exchange(plan, cancellation)!;
        var offsetTicks = grants[0].Alignment.ClockOffsetTicks;
        var unheard = new Probe(transmitter, capture.StartTicks + (capture.Samples.Length / 2), offsetTicks);
        if (
            reader.FindChirps(capture.Samples) is not var (start, cyclesPerSample)
            || reader.Refine(capture, start, cyclesPerSample) is not { } fine
        )
        {
            return unheard with
            {
                GarbledStretch = LoudSamples(capture.Samples) / (signal.Length - (2.0 * ProbeSignal.SilentSamples)),
            };
        }

        return unheard with
        {
            IsHeard = true,
            Ticks = capture.StartTicks + start + signal.PilotStart + (signal.PilotSamples / 2),
            DelaySamples = start + fine.DelaySamples - marginSamples,
            CfoHz = fine.CfoHz,
            CfoErrorHz = fine.CfoErrorHz,
        };
    }

    /// <summary>Why the transmitter cannot be used, or null.</summary>
    public string? Finding() =>
        IsHeard ? null
        : GarbledStretch is > 0.2 and < 5
            ? Invariant(
                $"node {Transmitter} arrives garbled, lasting {GarbledStretch:F2} times what was sent (does a radio run at another sample rate than it says, or is receiver.gain_db far too low?)"
            )
        : Invariant($"node {Transmitter} is silent (or too weak even for the longest probe)");

    private static double LoudSamples(Complex32[] samples)
    {
        var powers = BurstFinder.BlockPowers(samples);
        var (floor, top) = (powers.Quantile(0.1), powers.Order().SkipLast(8).LastOrDefault());
        return top > 3 * floor ? powers.Count(power => power > Math.Sqrt(floor * top)) * BurstFinder.BlockSamples : double.NaN;
    }

    private sealed record Refined(double DelaySamples, double CfoHz, double CfoErrorHz);

    private sealed class Reader(RadioLink link, ProbeSignal signal)
    {
        private readonly OfdmGrid _grid = signal.Grid;
        private readonly int _symbolCount = signal.SymbolCount;

        public (int Start, double CyclesPerSample)? FindChirps(Complex32[] capture)
        {
            var loudest = BurstFinder.LoudestStart(capture, signal.Length);
            if (
                BurstFinder.Find(link.Chirps.Of(signal.ChirpLength, rises: true), capture, signal.Length, loudest) is not { } rising
            )
            {
                return null;
            }

            var afterRising = capture.AsSpan(rising, Math.Min(capture.Length - rising, 3 * signal.ChirpLength));
            if (link.Chirps.Of(signal.ChirpLength, rises: false).Find(afterRising) is not { } spacing)
            {
                return null;
            }

            var shift = (spacing - signal.ChirpLength) / 2.0;
            var start = (int)Math.Round(rising + shift) - ProbeSignal.SilentSamples;
            return start < 0 || start + signal.Length > capture.Length
                ? null
                : (start, shift * link.Chirps.Sweep / signal.ChirpLength);
        }

        public Refined? Refine(Capture capture, int start, double cyclesPerSample)
        {
            var width = _grid.SubcarrierCount;
            var channels = ChannelInEachSymbol(
                capture.Samples.AsSpan(start + signal.PilotStart, signal.PilotSamples),
                cyclesPerSample
            );
            var radiansPerSymbol = StrongestTone(channels);
            var (first, second) = (new Complex[width], new Complex[width]);
            for (var cell = 0; cell < channels.Length; cell++)
            {
                var half = cell < channels.Length / 2 ? first : second;
                half[cell % width] += channels[cell] * Units.Phasor(-radiansPerSymbol * (cell / width)) / (_symbolCount / 2);
            }

            var turn = Units.InnerProduct(second, first);
            var (signalPower, totalPower) = (turn.Magnitude / width, Units.Energy(channels) / channels.Length);
            var noisePower = BurstFinder.BlockPowers(capture.Samples).Quantile(0.1) * _grid.Occupancy;
            // A signal that is there but does not match the pilots was not understood.
            if (!(signalPower > Math.Max(1e-20, LeastCoherence * (totalPower - (1.5 * noisePower)))))
            {
                return null;
            }

            var halfNoise = Math.Max(0, totalPower - signalPower) / signalPower / (_symbolCount / 2);
            var errorRadians = Math.Sqrt(
                ((halfNoise + (halfNoise * halfNoise / 2)) / width) + (PhaseNoiseRadians * PhaseNoiseRadians)
            );
            var hertzPerRadian = link.SampleRateHz / _grid.SymbolSamples / Math.Tau;
            return new Refined(
                DelayFit.Of([.. first.Zip(second, Complex.Add)], _grid, _grid.PrefixSamples / 2).DelaySamples,
                (cyclesPerSample * link.SampleRateHz) + ((radiansPerSymbol + (turn.Phase / (_symbolCount / 2))) * hertzPerRadian),
                errorRadians / (_symbolCount / 2) * hertzPerRadian
            );
        }

        // With the coarse CFO, and the sample-rate offset that goes with it, taken out.
        private Complex[] ChannelInEachSymbol(ReadOnlySpan<Complex32> pilots, double cyclesPerSample)
        {
            Complex32[] samples = [.. pilots];
            Samples.Rotate(samples, 0, -Math.Tau * cyclesPerSample);
            var (sent, channels) = (signal.Cells(), new Complex[_symbolCount * _grid.SubcarrierCount]);
            new OfdmModem(_grid).Demodulate(samples, channels);
            for (var cell = 0; cell < channels.Length; cell++)
            {
                channels[cell] *= Complex.Conjugate(sent[cell]);
            }

            var earlyPerSymbol = cyclesPerSample * link.SampleRateHz / link.Radios.ReceiverTuning.CarrierHz * _grid.SymbolSamples;
            for (var symbol = 0; symbol < _symbolCount; symbol++)
            {
                var row = channels.AsSpan(symbol * _grid.SubcarrierCount, _grid.SubcarrierCount);
                DelayFit.Delay(row, _grid, earlyPerSymbol * (symbol - (_symbolCount / 2)), Complex.One);
            }

            return channels;
        }

        // The peak of the subcarriers' periodograms over the symbols, added in power.
        private double StrongestTone(Complex[] channels)
        {
            var fft = new Fft64(2 * _symbolCount);
            var powers = new double[fft.Size];
            for (var j = 0; j < _grid.SubcarrierCount; j++)
            {
                var (real, imaginary) = (new double[fft.Size], new double[fft.Size]);
                for (var symbol = 0; symbol < _symbolCount; symbol++)
                {
                    var value = channels[(symbol * _grid.SubcarrierCount) + j];
                    (real[symbol], imaginary[symbol]) = (value.Real, value.Imaginary);
                }

                fft.Direct(real, imaginary);
                for (var bin = 0; bin < powers.Length; bin++)
                {
                    powers[bin] += (real[bin] * real[bin]) + (imaginary[bin] * imaginary[bin]);
                }
            }

            return Math.IEEERemainder(Math.Tau * Array.IndexOf(powers, powers.Max()) / fft.Size, Math.Tau);
        }
    }
}
