using System.Numerics;
using System.Text.Json;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// How a pass joins the mean; a recording stores it beside the samples. Each cell of the body is multiplied by its symbol's and
/// its column's weight. The passes of a segment add up to its data block, which unpacks to its entries.
/// </summary>
/// <param name="FirstEntry">Where in the gradient the segment starts.</param>
/// <param name="EntryCount">The entries that it carries.</param>
/// <param name="Subcarriers">The subcarrier of each column.</param>
/// <param name="KeepsGroups">Whether the interleaver keeps runs of entries in one column.</param>
/// <param name="Offsets">What is added back to each group of entries.</param>
/// <param name="Nodes">Who sent.</param>
/// <param name="FirstSymbol">Where the body lies in the payload.</param>
/// <param name="SymbolWeights">The receive factor m and the weight w, for each symbol of the body.</param>
/// <param name="ColumnWeights">The common delay, and for a node that sends alone the equaliser.</param>
internal sealed record Combining(
    int FirstEntry,
    int EntryCount,
    int[] Subcarriers,
    bool KeepsGroups,
    double[] Offsets,
    int[] Nodes,
    int FirstSymbol,
    JsonTensor SymbolWeights,
    JsonTensor ColumnWeights
)
{
    /// <summary>What the block's cells stand for.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    [JsonConverter(typeof(ModulationName))]
    public Modulation Modulation { get; init; }

    /// <summary>N x M: the weights that make one body of the antennas' bodies, before all else; null for one antenna.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public JsonTensor? Combiner { get; init; }

    /// <summary>Noise that the server adds to each cell of the body before it is weighted.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public AddedNoise? AddedNoise { get; init; }

    /// <summary>The combining that gives a mean so many times as large.</summary>
    public Combining Times(double factor) =>
        this with
        {
            Offsets = [.. Offsets.Select(offset => offset * factor)],
            SymbolWeights = SymbolWeights with { Values = [.. SymbolWeights.Values.Select(part => part * factor)] },
        };

    /// <summary>Adds a body (symbols x N) to a block (symbols x columns).</summary>
    public void Add(ReadOnlySpan<Complex> body, Complex[] block)
    {
        var ofSymbols = SymbolWeights.AsComplex("symbolWeights", "one for each symbol", block.Length / Subcarriers.Length);
        var ofColumns = ColumnWeights.AsComplex("columnWeights", "one for each subcarrier in use", Subcarriers.Length);
        var width = body.Length / ofSymbols.Length;
        var row = new Complex[Subcarriers.Length];
        for (var symbol = 0; symbol < ofSymbols.Length; symbol++)
        {
            for (var column = 0; column < row.Length; column++)
            {
                row[column] = body[(symbol * width) + Subcarriers[column]];
            }

            ComplexVectors.AddProduct(ofSymbols[symbol], row, ofColumns, block.AsSpan(symbol * row.Length, row.Length));
        }
    }

    private sealed class ModulationName()
        : JsonStringEnumConverter<Modulation>(JsonNamingPolicy.CamelCase, allowIntegerValues: false);
}

/// <summary>Circular Gaussian noise of this power in a cell, drawn from this seed.</summary>
internal sealed record AddedNoise(long Seed, double Power)
{
    /// <summary>Noise so far above a burst's own, or none. The seed is short enough for any JSON reader to keep.</summary>
    public static AddedNoise? Above(double noisePower, double? addedDb, SeededRandom random) =>
        addedDb is { } decibels ? new((long)(random.NextBits() >> 12), noisePower * Units.PowerFromDb(decibels)) : null;

    public Complex[] Draw(int cellCount)
    {
        var (random, rms) = (new SeededRandom(Seed, "added noise"), Math.Sqrt(Power));
        var cells = new Complex[cellCount];
        foreach (ref var cell in cells.AsSpan())
        {
            cell = rms * random.NextComplexGaussian();
        }

        return cells;
    }
}
