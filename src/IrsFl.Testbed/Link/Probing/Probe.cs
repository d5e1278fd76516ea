using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link.Probing;

/// <summary>
/// Acquisition: one transmitter sends pilots, a rising chirp and a falling chirp, with nothing undone. A CFO shifts the two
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

    // A probe that clips is sent again 12 dB lower, down to where a 12-bit converter has few steps left for it.
    private const double LevelStep = 0.25;
    private const double LowestLevel = 1.0 / 256;

    public bool IsHeard { get; private init; }

    /// <summary>How much later than the clock offset says it arrived.</summary>
    public double DelaySamples { get; private init; }

    public double CfoHz { get; private init; }

    public double CfoErrorHz { get; private init; } = 100;

    /// <summary>The variance of its phase about a straight line.</summary>
    public double PhaseVariance { get; private init; } = PhaseNoise.Measured.Jitter;

    /// <summary>As it would arrive at the transmitter's power limit, in the receiver's full scale; 0 if it was not heard.</summary>
    public double SignalPower { get; private init; }

    /// <summary>In one cell, without any tone.</summary>
    public double NoisePower { get; private init; }

    /// <summary>Whether tones had most of the power in the silence around it.</summary>
    public bool HasTones { get; private init; }

    /// <summary>The share of the nominal amplitude at which the receiver did not clip.</summary>
    public double Level { get; private init; } = 1;

    /// <summary>Whether the receiver clipped even at the lowest level.</summary>
    public bool IsClipped { get; private init; }

    /// <summary>From its start until the transmitter had turned on; 0 if that was too quick to see.</summary>
    public int SettlingSamples { get; private init; }

    /// <summary>
    /// For a probe that was not understood but whose energy came: how long that lasted, over how long it should. Else NaN.
    /// </summary>
    public double GarbledStretch { get; private init; } = double.NaN;

    public static Probe Take(RadioLink link, int transmitter, int effort, CancellationToken cancellation)
    {
        var signal = new ProbeSignal(link.Chirps, effort);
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
        var (capture, grants) = ExchangeBelowClipping(link, plan, cancellation);
        var sent = new Probe(transmitter, capture.StartTicks + (capture.Length / 2), grants[0].Alignment.ClockOffsetTicks);
        Probe? clearest = null;
        foreach (var antenna in BurstFinder.AntennasByClarity(capture.Samples, capture.AntennaCount, signal.Length))
        {
            var probe = Read(link, signal, sent, capture, [.. capture.OfAntenna(antenna)], marginSamples);
            if (probe.IsHeard)
            {
                return probe;
            }

            clearest ??= probe;
        }

        return clearest!;
    }

    // What one antenna's samples of the capture show.
    private static Probe Read(
        RadioLink link,
        ProbeSignal signal,
        Probe sent,
        Capture capture,
        Complex32[] samples,
        int marginSamples
    )
    {
        var noisePower = BurstFinder.NoisePower(samples);
        var unheard = sent with
        {
            NoisePower = noisePower * signal.Grid.Occupancy,
            HasTones = BurstFinder.QuietPower(samples) > 2 * noisePower,
            Level = capture.Level,
        };
        if (capture.IsClipped)
        {
            return unheard with { IsClipped = true };
        }

        var reader = new ProbeReader(link, signal);
        if (
            reader.FindChirps(samples) is not var (start, cyclesPerSample)
            || reader.ReadPilots(samples, start, cyclesPerSample) is not { } pilots
        )
        {
            return unheard with { GarbledStretch = LoudSamples(samples) / (signal.Length - (2.0 * ProbeSignal.SilentSamples)) };
        }

        return unheard with
        {
            IsHeard = true,
            Ticks = capture.StartTicks + start + ProbeSignal.SilentSamples + (signal.PilotSamples / 2),
            DelaySamples = start + pilots.DelaySamples - marginSamples,
            CfoHz = pilots.CfoHz,
            CfoErrorHz = pilots.CfoErrorHz,
            PhaseVariance = pilots.PhaseVariance,
            SignalPower = pilots.Power / (capture.Level * capture.Level),
            SettlingSamples = pilots.SettlingSamples,
        };
    }

    /// <summary>Why the transmitter cannot be used, or null.</summary>
    public string? Finding() =>
        IsHeard ? null
        : IsClipped ? Invariant($"the receiver clips however low node {Transmitter} sends (lower receiver.gain_db)")
        : GarbledStretch is > 0.2 and < 5
            ? Invariant(
                $"node {Transmitter} arrives garbled, lasting {GarbledStretch:F2} times what was sent (does a radio run at another sample rate than it says, or is receiver.gain_db far too low?)"
            )
        : Invariant($"node {Transmitter} is silent (or too weak even for the longest probe)");

    // Each transmitter has a level of its own here, since a loud one must not make the weak ones unheard.
    private static ReceivedBurst ExchangeBelowClipping(RadioLink link, SlotPlan plan, CancellationToken cancellation)
    {
        for (var level = 1.0; ; level *= LevelStep)
        {
            var burst = link.Exchange(plan with { OwnLevel = level }, cancellation)!;
            if (!burst.Capture.IsClipped || level <= LowestLevel)
            {
                return burst;
            }

            link.Checks.Reject(Devices.DeviceFault.CheckFailed);
        }
    }

    private static double LoudSamples(Complex32[] samples)
    {
        var powers = BurstFinder.BlockPowers(samples);
        var (floor, top) = (BurstFinder.QuietPower(samples), powers.Order().SkipLast(8).LastOrDefault());
        return top > 3 * floor ? powers.Count(power => power > Math.Sqrt(floor * top)) * BurstFinder.BlockSamples : double.NaN;
    }
}
