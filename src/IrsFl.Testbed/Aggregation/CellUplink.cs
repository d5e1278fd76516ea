using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>Sends cells as the caller made them, once and without a precoder, and adds up what arrives.</summary>
internal sealed class CellUplink(
    BenchControl control,
    LocalNodes nodes,
    TransmitterMap map,
    AggregationSettings settings,
    long seed
)
{
    private const int MostCells = 1 << 26;

    // Room for cells of modulus 1 that were rounded to single precision.
    public const double PowerTolerance = 1e-6;

    // Random cells at the limit are a little above it in every other burst, which is not worth a warning.
    private const double ReportedBackOffDb = 1;
    private readonly RadioLink _link = control.Link;

    // The caller precodes by the CSI that it was told, so later soundings must not move that CSI's phase and delay.
    private (byte[] Pattern, TransmitterTrack[] Tracks)? _told;
    private bool _hasToldOfTurns;

    /// <summary>Those that have joined a sum.</summary>
    public int BurstCount { get; private set; }

    /// <exception cref="InvalidInputException">The shape is wrong, or a node's cells are not finite or too strong.</exception>
    public static void Check(Complex[,,] cells, int nodeCount, int subcarrierCount)
    {
        if (cells.GetLength(0) != nodeCount || cells.GetLength(1) == 0 || cells.GetLength(2) != subcarrierCount)
        {
            var shape = Invariant($"{cells.GetLength(0)} x {cells.GetLength(1)} x {cells.GetLength(2)}");
            var layout = Invariant($"{nodeCount} nodes x 1 or more symbols x {subcarrierCount} subcarriers");
            throw new InvalidInputException($"The cells must be {layout}, but they are {shape}.");
        }

        if (cells.Length > MostCells)
        {
            throw new InvalidInputException(Invariant($"There are {cells.Length} cells, and one call takes {MostCells} at most."));
        }

        for (var node = 0; node < nodeCount; node++)
        {
            var own = CellsOf(cells, node);
            var meanPower = Units.MeanPower(own);
            if (!(meanPower <= 1 + PowerTolerance))
            {
                var flaw = double.IsFinite(meanPower) ? Invariant($"have a mean power of {meanPower:G7}") : "are not all finite";
                throw new InvalidInputException(Invariant($"The cells of node {node} {flaw}; the limit is a mean power of 1."));
            }
        }
    }

    /// <summary>K x N x M.</summary>
    public Complex[] Sound(byte[] pattern, CancellationToken cancellation) =>
        control.WithFallback(() => SoundOnce(pattern, cancellation));

    /// <summary>Sends cells that have been checked.</summary>
    public Reception Send(Complex[,,] cells, byte[] pattern, CancellationToken cancellation) =>
        control.WithFallback(() => SendOnce(cells, pattern, cancellation));

    public static Span<Complex> CellsOf(Complex[,,] cells, int node)
    {
        var count = cells.GetLength(1) * cells.GetLength(2);
        return RowMajor.Entries(cells).Slice(node * count, count);
    }

    private Complex[] SoundOnce(byte[] pattern, CancellationToken cancellation)
    {
        control.Csi.Degrade(CsiState.Stale);
        control.Prepare(
            "Sounding",
            new CsiDemand(pattern, [.. Enumerable.Range(0, map.TransmitterCount)]) { MayFade = true },
            cancellation
        );
        _told = (pattern, [.. _link.Tracks]);
        return map.ForNodes(control.Csi.Channels);
    }

    private Reception SendOnce(Complex[,,] cells, byte[] pattern, CancellationToken cancellation)
    {
        int[] senders = [.. Enumerable.Range(0, map.NodeCount).Where(node => Units.Energy(CellsOf(cells, node)) > 0)];
        var demand = new CsiDemand(pattern, [.. senders.Select(map.TransmitterOf).Distinct()]) { MayFade = true };
        control.Recovery.Attempt("Sounding", () => control.Csi.Settle(demand, demand.Senders, cancellation), cancellation);
        _told = _told?.Pattern.SequenceEqual(pattern) == true ? _told : (pattern, [.. _link.Tracks]);
        var slots = new CellSlots(control, settings, demand, cells, Groups(senders))
        {
            Senders = senders,
            Told = _told.Value.Tracks,
            NoiseToAdd = NoiseToAdd,
        };
        nodes.Hold(cells);
        try
        {
            Scheduler.Run(control, "Transmitting", slots, cancellation);
        }
        finally
        {
            nodes.Hold([]);
        }

        if (slots.LargestBackOffDb > ReportedBackOffDb)
        {
            control.Observer.Log.Warning(
                "A burst was sent {BackOffDb:F1} dB lower, and is noisier, since a node's cells in it passed the power limit",
                slots.LargestBackOffDb
            );
        }

        return slots.Reception;
    }

    // The nodes that send at once.
    private int[][] Groups(int[] senders)
    {
        var byHearing = senders.ToLookup(node => control.Csi.IsHeard(map.TransmitterOf(node)));
        foreach (var node in byHearing[false])
        {
            control.Observer.Log.Warning("Node {Node} is left out: this pattern holds it in a fade, far below the noise", node);
        }

        if (!_link.Radios.IsTimed && !_hasToldOfTurns)
        {
            _hasToldOfTurns = true;
            control.Observer.Log.Warning(
                "The radios have no timestamps, so each node sends alone, its gain is undone, and the bursts are added"
            );
        }

        var groups = byHearing[true].GroupBy(node => node / _link.MostSenders);
        // With nothing to send there is still noise to receive, between the pilots of any one transmitter.
        var strongest = Enumerable.Range(0, map.TransmitterCount).MaxBy(index => _link.Tracks[index].CsiPower);
        return byHearing.Contains(true)
            ? [.. groups.Select(group => group.ToArray())]
            :
            [
                [strongest],
            ];
    }

    private AddedNoise? NoiseToAdd(PilotedBurst burst) =>
        AddedNoise.Above(burst.NoisePower, settings.AddedNoiseDb, new SeededRandom(seed, "added noise on cells", BurstCount++));
}
