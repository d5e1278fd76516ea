using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>How a burst of the caller's cells joins the sum, for a recording. See <see cref="Combining"/>.</summary>
internal sealed record CellBurst(
    int FirstRow,
    int[] Nodes,
    int FirstSymbol,
    JsonTensor SymbolWeights,
    JsonTensor ColumnWeights,
    AddedNoise? AddedNoise
);

/// <summary>Sends cells as the caller made them, once and without a precoder, and adds up what arrives.</summary>
internal sealed class CellSender(BenchControl control, TransmitterMap map, AggregationSettings settings, long seed)
{
    private const int MostCells = 1 << 26;

    // Room for cells of modulus 1 that were rounded to single precision.
    private const double PowerTolerance = 1e-6;

    // Random cells at the limit are a little above it in every other burst, which is not worth a warning.
    private const double ReportedBackOffDb = 1;
    private readonly RadioLink _link = control.Link;
    private int _burstCount;
    private bool _hasToldOfTurns;

    public HeldChannels Channels { get; } = new(control);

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
            var meanPower = Units.Energy(own) / own.Length;
            if (!(meanPower <= 1 + PowerTolerance))
            {
                var flaw = double.IsFinite(meanPower) ? Invariant($"have a mean power of {meanPower:G7}") : "are not all finite";
                throw new InvalidInputException(Invariant($"The cells of node {node} {flaw}; the limit is a mean power of 1."));
            }
        }
    }

    /// <summary>K x N.</summary>
    public Complex[] Sound(byte[] pattern, CancellationToken cancellation) =>
        map.ForNodes(control.Attempt("Sounding", () => Channels.Tell(pattern, cancellation), cancellation));

    /// <summary>Sends cells that have been checked.</summary>
    public Reception Send(Complex[,,] cells, byte[] pattern, CancellationToken cancellation)
    {
        int[] nodes = [.. Enumerable.Range(0, map.NodeCount).Where(node => Units.Energy(CellsOf(cells, node)) > 0)];
        control.Attempt("Sounding", () => Channels.Refresh(pattern, TransmittersOf(nodes), cancellation), cancellation);
        var groups = Groups(nodes);
        var reception = new Reception(map.NodeCount, cells.GetLength(1), _link.Grid);
        var lowestLevel = 1.0;
        for (int first = 0, count; first < cells.GetLength(1); first += count)
        {
            // As for nodes that send together, whose phases nothing follows within a burst.
            count = Math.Min(cells.GetLength(1) - first, AccessChoice.BurstSymbols(_link, settings, Access.Together));
            var symbols = first..(first + count);
            foreach (var group in groups)
            {
                var level = group.Min(node => PermittedLevel(CellsOf(cells, node, symbols)));
                lowestLevel = Math.Min(lowestLevel, level);
                var burst = control.Attempt(
                    "Transmitting",
                    () => TrySend(cells, symbols, group, level, pattern, cancellation),
                    cancellation
                );
                Add(burst, symbols, group, level, reception);
                foreach (var (sender, node) in group.Index().Where(pair => nodes.Contains(pair.Item)))
                {
                    reception.NoteArrival(node, symbols, _link.Radios.IsTimed ? burst.Arrivals[sender].Gain : BurstGain.One);
                }
            }
        }

        if (-2 * Units.ToDb(lowestLevel) is > ReportedBackOffDb and var backOffDb)
        {
            control.Observer.Log.Warning(
                "A burst was sent {BackOffDb:F1} dB lower, and is noisier, since a node's cells in it passed the power limit",
                backOffDb
            );
        }

        return reception;
    }

    // The caller cannot know where the bursts are cut, so a burst above the limit is lowered and not refused.
    private static double PermittedLevel(Span<Complex> body) =>
        Units.Energy(body) / body.Length is > 1 + PowerTolerance and var meanPower ? 1 / Math.Sqrt(meanPower) : 1;

    private static Span<Complex> CellsOf(Complex[,,] cells, int node, Range symbols) =>
        CellsOf(cells, node)[(symbols.Start.Value * cells.GetLength(2))..(symbols.End.Value * cells.GetLength(2))];

    private static Span<Complex> CellsOf(Complex[,,] cells, int node)
    {
        var count = cells.GetLength(1) * cells.GetLength(2);
        return RowMajor.Entries(cells).Slice(node * count, count);
    }

    private int[] TransmittersOf(int[] nodes) => [.. nodes.Select(map.TransmitterOf).Distinct()];

    // The nodes that send at once.
    private int[][] Groups(int[] nodes)
    {
        var byHearing = nodes.ToLookup(node => Channels.IsHeard(map.TransmitterOf(node)));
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

        var groups = byHearing[true].GroupBy(node => _link.Radios.IsTimed ? node / map.TransmitterCount : node);
        // With nothing to send there is still noise to receive, between the pilots of any one transmitter.
        var strongest = Enumerable.Range(0, map.TransmitterCount).MaxBy(Channels.Sounding!.Snr);
        return byHearing.Contains(true) ? [.. groups.Select(group => group.ToArray())] : [[strongest]];
    }

    private PilotedBurst TrySend(
        Complex[,,] cells,
        Range symbols,
        int[] group,
        double level,
        byte[] pattern,
        CancellationToken cancellation
    )
    {
        Channels.Refresh(pattern, TransmittersOf(group), cancellation);
        var bodies = new List<(int Transmitter, Complex[] Cells)>();
        foreach (var node in group)
        {
            Complex[] body = [.. CellsOf(cells, node, symbols)];
            foreach (ref var cell in body.AsSpan())
            {
                cell *= level;
            }

            Channels.TurnToTold(map.TransmitterOf(node), body);
            bodies.Add((map.TransmitterOf(node), body));
        }

        try
        {
            control.Show(pattern, cancellation);
            var burst = PilotedBurst.Send(_link, bodies, Channels.Sounding!.NoisePower, null, cancellation);
            control.Confirm(cancellation);
            return burst;
        }
        catch (DeviceFaultException fault) when (fault.Fault != DeviceFault.Interference)
        {
            Channels.Spoil();
            throw;
        }
    }

    private void Add(PilotedBurst burst, Range symbols, int[] group, double level, Reception reception)
    {
        // Without timestamps the phase is whatever the burst happened to meet, and says nothing of the bench.
        var arrived = _link.Radios.IsTimed ? BurstGain.One : burst.Arrivals[0].Gain;
        var amplitude = arrived.Amplitude * level;
        var weight = new BurstGain(1 / amplitude, -arrived.StartRadians, -arrived.EndRadians, -arrived.DelaySamples);
        var ofSymbols = weight.OverSymbols(symbols.End.Value - symbols.Start.Value);
        var ofSubcarriers = weight.OverSubcarriers(_link.Grid);
        var noise = NoiseToAdd(burst);
        var added = noise?.Draw(burst.Body.Length);
        var sum = RowMajor.Entries(reception.Sum)[(symbols.Start.Value * ofSubcarriers.Length)..];
        for (var cell = 0; cell < burst.Body.Length; cell++)
        {
            var (symbol, j) = Math.DivRem(cell, ofSubcarriers.Length);
            sum[cell] += (burst.Body[cell] + (added?[cell] ?? 0)) * ofSymbols[symbol] * ofSubcarriers[j];
        }

        _burstCount++;
        _link.Recorder?.Describe(
            new CellBurst(
                symbols.Start.Value,
                group,
                burst.FirstBodySymbol,
                JsonTensor.Of(ofSymbols, ofSymbols.Length),
                JsonTensor.Of(ofSubcarriers, ofSubcarriers.Length),
                noise
            )
        );
    }

    private AddedNoise? NoiseToAdd(PilotedBurst burst) =>
        AddedNoise.Above(burst.NoisePower, settings.AddedNoiseDb, new SeededRandom(seed, "added noise on cells", _burstCount));
}
