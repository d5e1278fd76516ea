using System.Numerics;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>
/// All that the receiver knows of one transmit channel: its clock, its carrier, and its CSI once those are undone.
/// </summary>
/// <param name="Phase">The carrier.</param>
/// <param name="CarrierHz">The nominal carrier frequency. One crystal drives carrier and samples, so the CFO gives the rate.</param>
/// <param name="ClockOffsetTicks">Roughly the transmitter's clock less the receiver's.</param>
/// <param name="DelayTicks">When the delay was last seen.</param>
/// <param name="Delay">The delay then, in samples. Its rate is only what the CFO does not explain.</param>
internal sealed record TransmitterTrack(
    PhaseTracker Phase,
    double CarrierHz,
    long ClockOffsetTicks,
    long DelayTicks,
    DriftEstimate Delay
)
{
    private const double DelayWalk = 1e-5;
    private const double DelayRateWalk = 1e-5;
    private const double UnexplainedRatePpm = 2;
    private const double OutlierSquaredSigmas = 25;

    // At this rate a probe's pilots would drift by ten samples, and not be understood.
    private const double MostRateErrorPpm = 1000;

    // In samples squared.
    private const double FadeDelayVariance = 4;
    private const double JumpVariance = 0.25;

    // People pause, and walk on.
    private const double FadingLifeS = 10;

    /// <summary>N x M, as [re, im] pairs in a row: the channel as it arrives when the alignment is right.</summary>
    public double[] CsiParts { get; init; } = [];

    /// <summary>The error in each of those.</summary>
    public double CsiErrorPower { get; init; }

    /// <summary>How much later than the clocks read its probe arrived. A slip moves a clock, and leaves this as it is.</summary>
    public double LatencySamples { get; init; }

    /// <summary>If the delay jumped when it was last seen: the rate that would explain that, in samples a second. Else 0.</summary>
    public double JumpRatePerS { get; init; }

    public CsiAgeing Ageing { get; init; } = new(0, 0, 0);

    /// <summary>When its channel was last seen to change as a whole, under one and the same pattern; null if never.</summary>
    public long? FadedTicks { get; init; }

    /// <summary>Whether that was so lately that any burst may meet a deep fade.</summary>
    [JsonIgnore]
    public bool IsFading => FadedTicks is { } ticks && Math.Abs(Phase.Ticks - ticks) < FadingLifeS * Phase.SampleRateHz;

    [JsonIgnore]
    public ReadOnlySpan<Complex> Csi => System.Runtime.InteropServices.MemoryMarshal.Cast<double, Complex>(CsiParts);

    [JsonIgnore]
    public double CsiPower => Math.Max(Units.Energy(Csi) / Math.Max(1, Csi.Length), 1e-300);

    [JsonIgnore]
    public double CfoHz => Phase.Hypotheses[0].Estimate.RatePerS / Math.Tau;

    private double CrystalDelayPerS => -CfoHz / CarrierHz * Phase.SampleRateHz;

    public static TransmitterTrack Start(Probe probe, double carrierHz, double sampleRateHz, bool sharesClock) =>
        new(
            PhaseTracker.Start(probe.Ticks, sampleRateHz, probe.CfoHz, probe.CfoErrorHz, probe.PhaseVariance, sharesClock),
            carrierHz,
            probe.ClockOffsetTicks,
            probe.Ticks,
            new DriftEstimate(probe.DelaySamples, 0, 1, 0, Math.Pow(UnexplainedRatePpm * 1e-6 * sampleRateHz, 2))
        )
        {
            LatencySamples = probe.DelaySamples,
        };

    public Alignment At(long ticks)
    {
        var (phase, delay) = (Phase.At(ticks), DelayAt(Delay, ticks));
        return new Alignment(
            ticks,
            ClockOffsetTicks,
            delay.Value,
            (delay.RatePerS + CrystalDelayPerS) / Phase.SampleRateHz,
            Math.IEEERemainder(phase.Value, Math.Tau),
            phase.RatePerS / Phase.SampleRateHz
        );
    }

    /// <summary>The CSI to precode by at this moment, which is <see cref="CsiParts"/> itself unless it has a trend.</summary>
    public double[] CsiPartsAt(long ticks) => Ageing.Trend.Extend(CsiParts, (ticks - Ageing.CsiTicks) / Phase.SampleRateHz);

    /// <summary>A track that has just been started, with the rate that a later probe shows.</summary>
    public TransmitterTrack WithRateFrom(Probe later)
    {
        var unexplained = later.DelaySamples - (later.ClockOffsetTicks - ClockOffsetTicks) - At(later.Ticks).DelaySamples;
        return this with { Delay = Delay with { RatePerS = unexplained / (later.Ticks - DelayTicks) * Phase.SampleRateHz } };
    }

    /// <summary>The track after the channel has changed, which moves its phase and its delay by steps of these variances.</summary>
    public TransmitterTrack Disturbed(double phaseVariance, double delayVariance) =>
        this with
        {
            Phase = Phase.Disturbed(phaseVariance),
            Delay = Delay with { ValueVariance = Delay.ValueVariance + delayVariance },
        };

    /// <summary>
    /// Whether a wrong sample rate explains this jump of the delay and the one before it. Slips of whole buffers repeat too, but
    /// are far larger.
    /// </summary>
    public bool RepeatsJump(long ticks, double lateSamples) =>
        IsPossibleRate(JumpRatePerS) && Math.Abs(RateOf(ticks, lateSamples) - JumpRatePerS) < Math.Abs(JumpRatePerS) / 2;

    /// <summary>Whether a delay can grow by so many samples a second.</summary>
    public bool IsPossibleRate(double ratePerS) => Math.Abs(ratePerS) <= MostRateErrorPpm * 1e-6 * Phase.SampleRateHz;

    /// <summary>The track after its pilots came so much later than expected, on a bench whose streams may slip.</summary>
    /// <param name="ticks">When they came.</param>
    /// <param name="lateSamples">How late.</param>
    /// <param name="ownSamples">The part of that which is this radio's slip, if it is one.</param>
    public TransmitterTrack AfterJump(long ticks, double lateSamples, double ownSamples)
    {
        var (predicted, isRate) = (DelayAt(Delay, ticks), RepeatsJump(ticks, lateSamples));
        var delay = predicted.Restarted(predicted.Value + (isRate ? lateSamples : ownSamples), JumpVariance);
        var withRate = delay with
        {
            RatePerS = delay.RatePerS + RateOf(ticks, lateSamples),
            RateVariance = delay.RateVariance + Math.Pow(RateOf(ticks, Math.Sqrt(JumpVariance)), 2),
        };
        return this with
        {
            DelayTicks = ticks,
            Delay = isRate ? withRate : delay,
            JumpRatePerS = isRate ? 0 : RateOf(ticks, lateSamples),
        };
    }

    public TransmitterTrack AfterPhases(params PhaseLook[] looks) => this with { Phase = Phase.AfterBurst(looks) };

    /// <summary>The track after a measured delay, with the transmitter's pre-delay added back.</summary>
    public TransmitterTrack AfterDelay(long ticks, double delaySamples, double noiseVariance, bool maySlip)
    {
        // Paths that nearly cancel show any delay, which says nothing of the clock.
        noiseVariance += IsFading ? FadeDelayVariance : 0;
        var predicted = DelayAt(Delay, ticks);
        var innovation = delaySamples - predicted.Value;
        if (!double.IsFinite(innovation + noiseVariance))
        {
            return this;
        }

        if (innovation * innovation > OutlierSquaredSigmas * (predicted.ValueVariance + noiseVariance))
        {
            if (maySlip)
            {
                return AfterJump(ticks, innovation, innovation);
            }

            predicted = DelayAt(Delay.Doubted(innovation, (ticks - DelayTicks) / Phase.SampleRateHz), ticks);
        }

        return this with
        {
            DelayTicks = ticks,
            Delay = predicted.Corrected(innovation, noiseVariance),
            JumpRatePerS = 0,
        };
    }

    private double RateOf(long ticks, double samples) => samples * Phase.SampleRateHz / Math.Max(1, ticks - DelayTicks);

    private DriftEstimate DelayAt(DriftEstimate delay, long ticks)
    {
        var seconds = (ticks - DelayTicks) / Phase.SampleRateHz;
        var crystalWalk = Phase.Noise.DriftPerS * Math.Pow(Phase.SampleRateHz / (Math.Tau * CarrierHz), 2);
        var later = delay.After(seconds, DelayWalk, DelayRateWalk + crystalWalk);
        return later with { Value = later.Value + (CrystalDelayPerS * seconds) };
    }
}
