namespace IrsFl.Testbed.Link.Slots;

/// <summary>How far ahead of its time a slot is granted: what the radios need, and what the nodes take to modulate.</summary>
/// <param name="setS">As the bench file gives it.</param>
/// <param name="receiver">One that takes bursts without timestamps must be started its uncertainty ahead.</param>
/// <param name="latencyS">Gives <see cref="LatencyS"/> as it is known now.</param>
internal sealed class LeadTime(double setS, Devices.IReceiver receiver, Func<double> latencyS)
{
    private const double MostGrowth = 16;
    private const double Decay = 0.97;
    private const double NewsWeight = 0.25;

    // The preparation of shorter bursts is mostly overhead, and says little of a long one's.
    private const int TellingSamples = 1 << 16;

    public double SetS { get; set; } = setS;

    /// <summary>The lead time over the one set. It doubles after a late or starved burst, and then falls back.</summary>
    public double Growth { get; set; } = 1;

    /// <summary>What the network takes, and the slowest continuous stream from its count to the receiver's.</summary>
    public double LatencyS => latencyS();

    /// <summary>How long before it is due a radio is handed a burst.</summary>
    public double HandOverS => Math.Max(SetS, receiver.TimingUncertaintyS) * Growth;

    public double TimeS => HandOverS + LatencyS;

    /// <summary>The time that modulating takes, over the time that one node's burst lasts.</summary>
    public double PreparationShare { get; private set; }

    /// <summary>Slots that were granted with the same lead time fail together, and count once.</summary>
    public void NoteLate(double growthAtGrant) => Growth = Math.Clamp(2 * growthAtGrant, Growth, MostGrowth);

    /// <summary>To be called once for each lead time that passed without a fault.</summary>
    public void NoteOnTime() => Growth = Math.Max(1, Growth * Decay);

    /// <summary>A slow preparation is believed at once, and forgotten within a few slots.</summary>
    public void NotePreparation(long takenTicks, long sampleCount)
    {
        var share = (double)Math.Max(0, takenTicks) / Math.Max(sampleCount, TellingSamples);
        PreparationShare = Math.Max(share, double.Lerp(PreparationShare, share, NewsWeight));
    }

    /// <summary>The ticks to allow for modulating so many samples, of all senders together.</summary>
    public long PreparationTicks(long sampleCount) => (long)(PreparationShare * Math.Max(sampleCount, TellingSamples));
}
