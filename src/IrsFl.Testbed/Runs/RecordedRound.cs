using System.Numerics;
using System.Runtime.InteropServices;
using System.Text;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Runs;

/// <summary>One round's recording, read back into the mean that it gives.</summary>
internal sealed class RecordedRound : IDisposable
{
    private readonly string _metaPath;
    private readonly SigMfMeta _meta;
    private readonly OfdmGrid _grid;
    private readonly Stream _samples;

    public RecordedRound(string stem)
    {
        _metaPath = stem + SigMfMeta.MetaExtension;
        _meta = SigMfMeta.Read(_metaPath);
        _grid = new OfdmGrid(_meta.Global.FftSize, _meta.Global.PrefixSamples, _meta.Global.SubcarrierCount);
        _samples = InputFile.Open(stem + SigMfMeta.DataExtension);
        DataBursts = [.. _meta.Annotations.Where(annotation => annotation.Purpose == "data")];
    }

    public SigMfAnnotation[] DataBursts { get; }

    private int AntennaCount => _meta.Global.AntennaCount ?? 1;

    /// <summary>Writes the entries that its bursts carry, and returns the number of bursts that were used.</summary>
    public int Decode(double[] mean) =>
        _meta.Global.Format == SigMfMeta.FirstFormat ? DecodeFirstFormat(mean) : DecodePasses(mean);

    public void Dispose() => _samples.Dispose();

    private int DecodePasses(double[] mean)
    {
        var passes = DataBursts
            .Where(annotation => annotation.Burst is not null)
            .Select(annotation => (Annotation: annotation, Combining: Details<Combining>(annotation)))
            .ToArray();
        foreach (var segment in passes.GroupBy(pass => pass.Combining.FirstEntry))
        {
            var first = segment.First().Combining;
            Require(
                Fits(first.FirstEntry, first.EntryCount, first.Subcarriers, first.Offsets, mean.Length),
                segment.First().Annotation
            );
            var block = new DataBlock(
                new BlockLayout(first.EntryCount, first.Subcarriers.Length, first.KeepsGroups, first.Modulation)
            );
            var sum = new Complex[block.CellCount];
            foreach (var (annotation, combining) in segment)
            {
                var cells = Combined(Read(annotation).Demodulate(_grid).Cells, combining, annotation);
                var width = _grid.SubcarrierCount;
                Require(combining.Subcarriers.SequenceEqual(first.Subcarriers), annotation);
                Require(
                    combining.FirstSymbol >= 0 && cells.Length == ((2L * combining.FirstSymbol) + block.SymbolCount) * width,
                    annotation
                );
                InvalidInputException.At(_metaPath, () =>
                    combining.Add(cells.AsSpan(combining.FirstSymbol * width, block.SymbolCount * width), sum)
                );
                if (combining.AddedNoise is { } noise)
                {
                    combining.Add(noise.Draw(block.SymbolCount * width), sum);
                }
            }

            var entries = mean.AsSpan(first.FirstEntry, first.EntryCount);
            block.Unpack(sum, first.Offsets, entries);
            if (first.Modulation != Modulation.Analog)
            {
                Votes.TakeSigns(entries);
            }
        }

        return passes.Length;
    }

    // A burst that failed its check was sent again, so of those that start at one entry only the last was used.
    private int DecodeFirstFormat(double[] mean)
    {
        var used = DataBursts
            .Where(annotation => annotation.Burst is not null)
            .Select(annotation => (Annotation: annotation, Burst: Details<FirstFormatBurst>(annotation)))
            .GroupBy(pair => pair.Burst.FirstEntry, (_, tries) => tries.Last())
            .ToArray();
        foreach (var (annotation, burst) in used)
        {
            Require(Fits(burst.FirstEntry, burst.EntryCount, burst.Subcarriers, burst.Offsets, mean.Length), annotation);
            var capture = Read(annotation);
            Require(burst.Fills((annotation.SampleCount / _grid.SymbolSamples) - Framing.Symbols), annotation);
            burst.Unpack(capture, _grid, mean);
        }

        return used.Length;
    }

    private Complex[] Combined(Complex[] cells, Combining combining, SigMfAnnotation annotation)
    {
        Require(combining.Combiner is not null || AntennaCount == 1, annotation);
        var weights = InvalidInputException.At(_metaPath, () =>
            combining.Combiner?.AsComplex("combiner", "N x M", _grid.SubcarrierCount, AntennaCount)
        );
        return weights is null ? cells : new Combiner(weights, AntennaCount).Apply(cells);
    }

    private T Details<T>(SigMfAnnotation annotation) =>
        JsonFile.Parse<T>(Encoding.UTF8.GetBytes(annotation.Burst!.Value.GetRawText()), _metaPath, format: null);

    private bool Fits(int firstEntry, int entryCount, int[] subcarriers, double[] offsets, int length) =>
        firstEntry >= 0
        && entryCount > 0
        && entryCount <= length - firstEntry
        && subcarriers is not []
        && offsets.Length == subcarriers.Length
        && subcarriers.All(subcarrier => subcarrier >= 0 && subcarrier < _grid.SubcarrierCount);

    private Capture Read(SigMfAnnotation annotation)
    {
        var isGrid =
            BitOperations.IsPow2(_grid.FftSize) && _grid.PrefixSamples >= 0 && _grid.SubcarrierCount <= _grid.FftSize - 2;
        Require(AntennaCount is >= 1 and <= BenchSettings.MaxRadioAntennas, annotation);
        var tickBytes = SigMfMeta.SampleBytes * AntennaCount;
        Require(isGrid && annotation.SampleCount >= Framing.Symbols * (long)_grid.SymbolSamples, annotation);
        Require(
            annotation.SampleStart >= 0 && annotation.SampleStart <= (_samples.Length / tickBytes) - annotation.SampleCount,
            annotation
        );
        var capture = new Capture(0, new Complex32[(long)annotation.SampleCount * AntennaCount], annotation.Level, AntennaCount);
        _samples.Position = annotation.SampleStart * tickBytes;
        _samples.ReadExactly(MemoryMarshal.AsBytes(capture.Samples.AsSpan()));
        return capture;
    }

    private void Require(bool isSound, SigMfAnnotation annotation)
    {
        if (!isSound)
        {
            throw new InvalidInputException(
                Invariant(
                    $"{_metaPath}: the burst at sample {annotation.SampleStart} does not fit its samples; a file is truncated or damaged."
                )
            );
        }
    }
}
