using System.Runtime.InteropServices;
using System.Text;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;

namespace IrsFl.Testbed.Runs;

/// <summary>A round as the receiver makes it from the recording. The difference is from the run's aggregate, over its largest entry.</summary>
internal sealed record ReplayedRound(int Round, int Bursts, int Rejected, double Difference, double[] Aggregate)
{
    // Leaves room for another processor's rounding.
    public bool Matches => Difference <= 1e-9;
}

/// <summary>Puts a run's recording through the receiver again, with no devices.</summary>
internal static class Replay
{
    public static IEnumerable<ReplayedRound> Rounds(string runFolder)
    {
        if (!RunFolder.ReadManifest(runFolder).Recorded || !File.Exists(Recorder.StemOf(runFolder, 1) + SigMfMeta.MetaExtension))
        {
            throw new InvalidInputException($"{runFolder}: this run has no recorded round; make one with --record.");
        }

        var finished = RoundsCsv.Read(Path.Combine(runFolder, RunFolder.RoundsName)).Count(record => record is not null);
        return Enumerable.Range(1, finished).Select(round => ReplayRound(Recorder.StemOf(runFolder, round), round));
    }

    private static ReplayedRound ReplayRound(string stem, int round)
    {
        var metaPath = stem + SigMfMeta.MetaExtension;
        var meta = SigMfMeta.Read(metaPath);
        var grid = new OfdmGrid(meta.Global.FftSize, meta.Global.PrefixSamples, meta.Global.SubcarrierCount);
        var stored = NpyReader.ReadFlat(stem + Recorder.AggregateSuffix);
        var dataBursts = meta.Annotations.Where(annotation => annotation.Burst is not null).ToArray();
        // Constant gradients are never sent: their aggregate has nothing to replay.
        double[] aggregate = dataBursts is [] ? stored : [.. Enumerable.Repeat(double.NaN, stored.Length)];
        using var samples = InputFile.Open(stem + SigMfMeta.DataExtension);
        var rejected = 0;
        foreach (var annotation in dataBursts)
        {
            var burst = JsonFile.Parse<DataBurst>(
                Encoding.UTF8.GetBytes(annotation.Burst!.Value.GetRawText()),
                metaPath,
                format: null
            );
            if (
                !Fits(burst, annotation, grid, stored.Length)
                || (annotation.SampleStart + annotation.SampleCount) * SigMfMeta.SampleBytes > samples.Length
            )
            {
                throw new InvalidInputException(
                    Invariant(
                        $"{metaPath}: the burst at sample {annotation.SampleStart} does not fit its samples; a file is truncated or damaged."
                    )
                );
            }

            var capture = new Capture(0, new Complex32[annotation.SampleCount], annotation.Level);
            samples.Position = annotation.SampleStart * SigMfMeta.SampleBytes;
            samples.ReadExactly(MemoryMarshal.AsBytes(capture.Samples.AsSpan()));
            rejected += annotation.Fault is null && !capture.IsClipped && TryReceive(burst, capture, grid, aggregate) ? 0 : 1;
        }

        var largest = stored.Select(Math.Abs).DefaultIfEmpty().Max();
        var difference = aggregate
            .Zip(stored, (replayed, kept) => double.IsNaN(replayed) ? double.PositiveInfinity : Math.Abs(replayed - kept))
            .DefaultIfEmpty()
            .Max();
        return new ReplayedRound(round, dataBursts.Length, rejected, difference == 0 ? 0 : difference / largest, aggregate);
    }

    private static bool TryReceive(DataBurst burst, Capture capture, OfdmGrid grid, double[] aggregate)
    {
        try
        {
            burst.Receive(
                capture,
                grid,
                new Interleaver(burst.EntryCount, burst.Subcarriers.Length, burst.KeepsGroups),
                aggregate
            );
            return true;
        }
        catch (DeviceFaultException)
        {
            return false;
        }
    }

    private static bool Fits(DataBurst burst, SigMfAnnotation annotation, OfdmGrid grid, int length) =>
        System.Numerics.BitOperations.IsPow2(grid.FftSize)
        && grid.PrefixSamples >= 0
        && grid.SubcarrierCount < grid.FftSize
        && annotation.SampleStart >= 0
        && burst is { FirstEntry: >= 0, EntryCount: > 0, Subcarriers: [_, ..], Check.Repeats: > 0 }
        && burst.EntryCount <= length - burst.FirstEntry
        && burst.Offsets.Length == burst.Subcarriers.Length
        && burst.Subcarriers.All(subcarrier => subcarrier >= 0 && subcarrier < grid.SubcarrierCount)
        && annotation.SampleCount
            == grid.SymbolSamples
                * (
                    Capture.FramingSymbols
                    + (2L * burst.Check.SymbolCount)
                    + (long)Math.Ceiling(burst.EntryCount / (2.0 * burst.Subcarriers.Length))
                );
}
