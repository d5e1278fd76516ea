using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// The patterns of a sweep and the least-squares fit that goes with them. They are the rows of Paley's Hadamard matrix, which
/// needs 264 patterns for 256 elements where the usual power of two needs 512. Its two signs are the board's two states that
/// lie furthest apart.
/// </summary>
internal sealed class SweepDesign
{
    private readonly ElementStates? _states;
    private readonly (byte Plus, byte Minus) _pair;

    public SweepDesign(IrsDescription? board, ElementStates? states, CalibrationSettings settings)
    {
        _states = states;
        var all = Enumerable.Range(0, states?.Count ?? 0).ToArray();
        _pair = states is null
            ? default
            : all.SelectMany(plus => all.Skip(plus + 1).Select(minus => (Plus: (byte)plus, Minus: (byte)minus)))
                .MaxBy(pair => Math.Round((states.AtCentre(pair.Plus) - states.AtCentre(pair.Minus)).Magnitude, 9));
        if (
            states is not null
            && Enumerable
                .Range(0, states.SubcarrierCount)
                .Any(j => (states[_pair.Plus, j] - states[_pair.Minus, j]).Magnitude < 1e-6)
        )
        {
            throw new InvalidInputException(
                "irs.profile: its states reflect alike at the carrier, so the surface cannot be calibrated."
            );
        }

        PaleyPatterns Between(int plus, int minus) =>
            new(board?.Rows ?? 1, board?.Columns ?? 1, settings.GroupRows, settings.GroupColumns, (byte)plus, (byte)minus);
        var stateCount = states?.Count ?? 1;
        Rows = Between(_pair.Plus, _pair.Minus);
        CheckRows = Between((_pair.Plus + 1) % stateCount, (_pair.Minus + 1) % stateCount);
        Groups = board is null ? [] : Rows.Groups;
        GroupCount = Groups.DefaultIfEmpty(-1).Max() + 1;
    }

    public PaleyPatterns Rows { get; }

    /// <summary>The rows with every element one state further: patterns that a board can make by itself, and that are not in the fit.</summary>
    public PaleyPatterns CheckRows { get; }

    /// <summary>Each element's group.</summary>
    public int[] Groups { get; }

    public int GroupCount { get; }

    public int PatternCount => Rows.RowCount;

    public byte[] Pattern(int index) => [.. Groups.Select(group => Sign(index, group) > 0 ? _pair.Plus : _pair.Minus)];

    /// <summary>T x N x M: a model's channels under a pattern.</summary>
    public Complex[] Predict(ChannelSet model, byte[] pattern) =>
        _states is null ? model.Direct : model.Effective(_states, pattern);

    public byte[] RandomPattern(SeededRandom random)
    {
        byte[] ofGroups = [.. Enumerable.Range(0, GroupCount).Select(_ => (byte)random.NextIndex(_states!.Count))];
        return [.. Groups.Select(group => ofGroups[group])];
    }

    /// <summary>
    /// Fits the model to each pattern's K x N x M channels. The columns are orthogonal, so least squares is a correlation.
    /// A group's path is shared evenly among its elements.
    /// </summary>
    public ChannelSet Fit(IReadOnlyList<Complex[]> measured, int nodeCount, int antennaCount)
    {
        var (linkCount, subcarrierCount) = (measured[0].Length, measured[0].Length / nodeCount / antennaCount);
        var swings = new Complex[GroupCount][];
        Parallel.For(0, GroupCount, group => swings[group] = Correlate(measured, index => Sign(index, group)));
        var sizes = Groups.CountBy(group => group).ToDictionary();
        var direct = Correlate(measured, _ => 1);
        var cascade = new Complex[linkCount * Groups.Length];
        for (var link = 0; link < linkCount && _states is not null; link++)
        {
            var subcarrier = link / antennaCount % subcarrierCount;
            var (plus, minus) = (_states[_pair.Plus, subcarrier], _states[_pair.Minus, subcarrier]);
            var (perSwing, midpoint) = (2 / (plus - minus), (plus + minus) / 2);
            for (var element = 0; element < Groups.Length; element++)
            {
                var path = cascade[(link * Groups.Length) + element] =
                    swings[Groups[element]][link] * perSwing / sizes[Groups[element]];
                direct[link] -= path * midpoint;
            }
        }

        return new ChannelSet(nodeCount, subcarrierCount, direct, cascade);
    }

    private int Sign(int pattern, int group) => Rows.IsPlus(pattern, group) ? 1 : -1;

    private Complex[] Correlate(IReadOnlyList<Complex[]> measured, Func<int, int> sign)
    {
        var sum = new Complex[measured[0].Length];
        var parts = MemoryMarshal.Cast<Complex, double>(sum.AsSpan());
        for (var index = 0; index < PatternCount; index++)
        {
            TensorPrimitives.MultiplyAdd(
                MemoryMarshal.Cast<Complex, double>(measured[index].AsSpan()),
                (double)sign(index) / PatternCount,
                parts,
                parts
            );
        }

        return sum;
    }
}
