using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>The air during one round: it keeps the CSI fresh, and sends each burst until one passes its checks.</summary>
internal sealed class RoundAir(ChannelKeeper keeper, ServerRound round, AggregationSettings settings, Sounding first)
{
    private const double CsiLifeS = 1;
    private readonly RadioLink _link = keeper.Control.Link;
    private bool _isCsiSpoilt;
    private int _burstsOnCsi;

    /// <summary>The last sounding.</summary>
    public Sounding Sounding { get; private set; } = first;

    public int SoundingCount { get; private set; } = 1;

    public int BurstCount { get; private set; }

    /// <summary>K x N.</summary>
    public Complex[] Csi => keeper.Map.ForNodes(_link.Tracks.SelectMany(track => track.Csi.ToArray()).ToArray());

    /// <summary>With one pass there is no mending, so the CSI lasts only until the wander has used up its budget.</summary>
    public double LifeS =>
        settings.MaxPasses > 1
            ? CsiLifeS
            : Math.Min(
                CsiLifeS,
                Math.Pow(settings.DriftBudgetDeg / _link.Tracks.Average(track => track.Phase.Noise.WanderDegPerRootS), 2)
            );

    public TransmitterTrack TrackOf(int node) => _link.Tracks[keeper.Map.TransmitterOf(node)];

    /// <summary>After a pause or a new acquisition the CFOs are uncertain, and a sounding mends that for less than a pass would.</summary>
    public void LetPhasesSettle(CancellationToken cancellation)
    {
        var senders = Enumerable.Range(0, round.NodeCount).Where(round.MaySend);
        bool IsUnsettled() => senders.Select(TrackOf).Any(keeper.Control.Sounder.IsUnsettled);
        for (var tried = 0; tried < Sounder.MostSettlingSoundings && IsUnsettled(); tried++)
        {
            keeper.Control.Attempt(Invariant($"Round {round.Number}"), () => Sound(cancellation), cancellation);
        }
    }

    /// <summary>Runs work that sends one burst. After a fault the channels are sounded anew, unless it was one interferer.</summary>
    public void Send(Action burst, CancellationToken cancellation)
    {
        var hasFailed = false;
        keeper.Control.Attempt(
            Invariant($"Round {round.Number}"),
            () =>
            {
                var ageS = (_link.NextStartTicks - Sounding.Transmitters[^1].Alignment.Ticks) / _link.SampleRateHz;
                if (_isCsiSpoilt || keeper.Control.Acquisition.IsInDoubt || (_burstsOnCsi > 0 && ageS > LifeS))
                {
                    Sound(cancellation);
                }

                try
                {
                    burst();
                }
                catch (Devices.DeviceFaultException fault)
                {
                    // What passes for an interferer twice in a row may be a channel that has changed.
                    _isCsiSpoilt = fault.Fault != Devices.DeviceFault.Interference || hasFailed;
                    hasFailed = true;
                    _burstsOnCsi++;
                    throw;
                }

                _burstsOnCsi++;
                BurstCount++;
            },
            cancellation
        );
    }

    private Sounding Sound(CancellationToken cancellation)
    {
        _isCsiSpoilt = true;
        Sounding = keeper.Sound(round, cancellation);
        SoundingCount++;
        _isCsiSpoilt = false;
        _burstsOnCsi = 0;
        return Sounding;
    }
}
