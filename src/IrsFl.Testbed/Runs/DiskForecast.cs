using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>The rounds that a new run is known to have, and the entries of a gradient.</summary>
internal sealed record RunSize(int Rounds, int GradientLength);

/// <summary>
/// What a run will write, to find a full disk before transmitting. It knows the open devices and not yet the channels, so the
/// longer pilots of weak links, repeated bursts and later calibrations are not in it.
/// </summary>
/// <param name="bench">The settings.</param>
/// <param name="control">Null for a run without radios.</param>
internal sealed class DiskForecast(BenchSettings bench, BenchControl? control)
{
    // The report, the checkpoint and their drafts.
    private const int FixedBytes = 2 << 20;
    private const int JsonBytesPerComplex = 50;
    private const int AnnotationBytes = 700;
    private const int ProbeSamples = 24_000;
    private const double FreeProbeMarginsS = 0.008;

    // Those that choose the reference pattern and watch its phase.
    private const int SurveySoundings = 25;

    // Of nodes whose phases run free and whose gradients cancel.
    private const int FreePasses = 4;

    private RadioLink Link => control!.Link;

    private int TickBytes => SigMfMeta.SampleBytes * Link.AntennaCount;

    /// <exception cref="InvalidInputException">The folder's disk has less room than this.</exception>
    public static void RequireRoom(string folder, long bytes)
    {
        var path = Path.GetFullPath(folder);
        // Windows cannot tell the free space of a network path this way.
        if (!path.StartsWith(@"\\", StringComparison.Ordinal) && new DriveInfo(path).AvailableFreeSpace is var free && free < bytes)
        {
            var sizes = Invariant($"the run needs about {(bytes >> 20) + 1} MiB, and the disk has {free >> 20} MiB free");
            throw new InvalidInputException($"{folder}: cannot be written: {sizes}.");
        }
    }

    public long Bytes(RunSize size, bool calibrates, bool isRecorded)
    {
        var bytes = FixedBytes + (size.Rounds * (700.0 + (24 * bench.Nodes.Count)));
        if (control is not null && calibrates)
        {
            var paths = Link.TransmitterCount * (double)Link.CellsPerSymbol * (control.Board?.ElementCount ?? 0);
            bytes += (JsonBytesPerComplex * paths) + (isRecorded ? CalibrationSoundings() * SoundingBytes() : 0);
        }

        if (control is not null && isRecorded)
        {
            bytes += AcquisitionBytes() + (size.Rounds * RoundBytes(size.GradientLength));
        }

        return (long)bytes;
    }

    private double BurstBytes(double payloadSymbols) =>
        AnnotationBytes + (TickBytes * (payloadSymbols + Framing.Symbols) * Link.Grid.SymbolSamples);

    private double SoundingBytes() =>
        Link.TransmitterCount / Link.MostSenders * BurstBytes(control!.Csi.SymbolsFor(0));

    // A probe is recorded with all the time in which it may come.
    private double AcquisitionBytes() =>
        Link.Radios.RadioOf.Sum(radio =>
        {
            var lateS = Link.Radios.UncertaintyS(radio) + Link.Radios.LongestLatencyS(radio);
            var waitS = lateS + (Link.Radios.SharesClock ? 0 : FreeProbeMarginsS);
            return TickBytes * (ProbeSamples + (waitS * Link.SampleRateHz));
        });

    // Under auto, radios that run free are taken to need the blind sweep, which is the longest.
    private double CalibrationSoundings()
    {
        var (settings, board) = (bench.Calibration, control!.Board);
        var groupCount = (int)(
            Math.Ceiling((double)(board?.Rows ?? 0) / settings.GroupRows)
            * Math.Ceiling((double)(board?.Columns ?? 0) / settings.GroupColumns)
        );
        var scans = control.ScanLimits is not null && settings.Method is CalibrationMethod.Auto or CalibrationMethod.Scan;
        var isBlind =
            !Link.Radios.HasTimestamps
            || settings.Method == CalibrationMethod.Blind
            || (settings.Method == CalibrationMethod.Auto && !scans && !Link.Radios.SharesClock);
        var referencesPerPattern = 1.0 / (settings.ReferenceEvery ?? (scans ? 2 : 4));
        return SurveySoundings
            + settings.CheckPatterns
            + (isBlind ? BlindFit.PatternCount(groupCount) : (groupCount + settings.CheckPatterns) * (1 + referencesPerPattern));
    }

    private double RoundBytes(int gradientLength)
    {
        var (settings, nodeCount, width) = (bench.Aggregation, bench.Nodes.Count, Link.Grid.SubcarrierCount);
        var scheme = AggregatorFactory.SchemeOf(bench);
        var takesTurns = Link.MostSenders == 1 || settings.Access == Access.Turns;
        var groupCount = (nodeCount + Link.TransmitterCount - 1) / Link.TransmitterCount;
        var together = groupCount * (Link.Radios.SharesClock ? 1 : Math.Min(FreePasses, scheme.PassLimit(settings)));
        var passes =
            takesTurns ? nodeCount
            : settings.Access == Access.Best ? Math.Min(together, nodeCount)
            : settings.Access == Access.Fastest ? Math.Max(together, nodeCount)
            : together;

        var valueCount = (double)gradientLength * DataBlock.ValuesPerEntry(scheme.SentAs);
        var symbols = DataBlock.SymbolsFor((int)Math.Ceiling(valueCount / (UsableBand.EntriesPerCell * width)));
        var steadySymbols = Link.Radios.SharesClock ? int.MaxValue : BurstLength.LeastSymbols;
        var bodySymbols = Math.Min(settings.MaxBurstSymbols, steadySymbols);
        var pilotSymbols = 2 * (takesTurns ? 1 : Link.TransmitterCount);
        // Each burst is described by a weight for every symbol, and a weight, a place and an offset for every subcarrier,
        // and by any combiner.
        var valuesPerSubcarrier = 3 + (Link.AntennaCount > 1 ? Link.AntennaCount : 0);
        var passBytes =
            (
                Math.Ceiling((double)symbols / bodySymbols)
                * (BurstBytes(pilotSymbols) + (valuesPerSubcarrier * JsonBytesPerComplex * width))
            ) + ((double)symbols * ((TickBytes * Link.Grid.SymbolSamples) + (2 * JsonBytesPerComplex)));
        return SoundingBytes() + (passes * passBytes) + ((double)sizeof(double) * gradientLength);
    }
}
