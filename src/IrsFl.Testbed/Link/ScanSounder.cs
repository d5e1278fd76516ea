using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Link;

/// <summary>
/// Sounds a board that steps by itself. The pilots run on through the scan, and each step's sounding is cut out of them.
/// </summary>
internal sealed class ScanSounder
{
    private const string Purpose = "calibration";

    // Where this lead-in switches and where it does not is Barker's code, so no shift of it looks alike.
    private const uint LeadInCode = 0b1_1001_0001_0101;
    private const int LeadInSteps = 13;
    private const double LatenessShare = 0.05;

    // On each side of a switch, for the error with which it is found.
    private const double GuardSymbols = 2.5;

    // A switch is found somewhere within its settling, most likely near the start.
    private const double SettlingShareBefore = 0.25;
    private const int LeastLagSymbols = 8;
    private const int LeastPeriodSymbols = 256;
    private const double LongestS = 1;
    private const int MostSamplesOfAll = 26_000_000;

    // Of the reference's power: magnitudes that differ by more are another pattern's.
    private const double MostReferenceChange = 0.02;
    private readonly BenchControl _control;
    private readonly RadioLink _link;
    private readonly ScanLimits _limits;
    private readonly CodedPilots _pilots;
    private readonly int _symbolCount;

    // What the board may take to answer a start: a USB latency timer and the wire, until it is seen to need more.
    private double _roundTripS = 0.025;

    public ScanSounder(BenchControl control, ScanLimits limits, int symbolCount)
    {
        _control = control;
        _link = control.Link;
        _limits = limits;
        _symbolCount = symbolCount;
        var senderCount = _link.TransmitterCount;
        _pilots = new CodedPilots(
            _link.Grid,
            senderCount,
            Math.Max(LeastPeriodSymbols, 4 * Pilots.CodeLength(senderCount)),
            _link.AntennaCount
        );
        var neededS = ((symbolCount + (2 * GuardSymbols) + 1) * _link.SymbolS) + ((1 + SettlingShareBefore) * limits.SettlingS);
        var usableShare = 1 - StepFinder.ClockTolerance - ((1 + SettlingShareBefore) * LatenessShare);
        DwellS = Math.Ceiling(Math.Max(limits.ShortestDwellS, neededS / usableShare) * 1e6) / 1e6;
    }

    public double DwellS { get; }

    /// <summary>The most rows in one scan: its samples are held in memory, and the radios' clocks slide apart during it.</summary>
    public int MostRows(int rowsPerReference)
    {
        var slidePerSample = _link.Tracks.Max(track => Math.Abs(track.At(track.DelayTicks).DelayPerSample));
        var mostSamples = Math.Min(
            (double)MostSamplesOfAll / (_link.TransmitterCount + _link.AntennaCount - 1),
            1.5 * _link.Grid.SymbolSamples / slidePerSample
        );
        var stepCount = ((Math.Min(LongestS, mostSamples / _link.SampleRateHz) - _roundTripS) / DwellS) - LeadInSteps - 2;
        return (int)Math.Max(0, stepCount * rowsPerReference / (rowsPerReference + 1));
    }

    public PatternScan Scan(PaleyPatterns rows, byte[] reference, int firstRow, int rowCount, int rowsPerReference) =>
        new(rows, reference, DwellS)
        {
            FirstRow = firstRow,
            RowCount = rowCount,
            RowsPerReference = rowsPerReference,
            LeadInSteps = LeadInSteps,
            LeadInCode = LeadInCode,
        };

    /// <summary>A sounding for each step, or null for those of the lead-in and those that failed their checks.</summary>
    /// <exception cref="DeviceFaultException">A radio or the board failed, or the steps were not found.</exception>
    public Sounding?[] Take(PatternScan scan, CancellationToken cancellation)
    {
        _control.Csi.Acquire(cancellation);
        var beforeTicks = _link.Radios.NowTicks;
        _control.LoadScan(scan, cancellation);
        _roundTripS = Math.Max(_roundTripS, _link.SecondsSince(beforeTicks) + (2 * RadioSet.ClockAgeS));
        var burst = Exchange(scan, cancellation);
        _control.ConfirmScan(scan, cancellation);

        byte[][] patterns = [.. Enumerable.Range(0, scan.StepCount).Select(scan.PatternAt)];
        bool[] switches = [false, .. patterns.Skip(1).Zip(patterns, (now, before) => !now.SequenceEqual(before))];
        var lagSymbols = Math.Max(LeastLagSymbols, _pilots.CodeLength);
        var timing = new StepFinder(_pilots.Changes(burst.Payload.Cells, lagSymbols), lagSymbols, switches).Find(
            DwellS / _link.SymbolS
        )
            ?? throw Capture.Failed(
                "The scan's steps were not found: the surface is too weak, or the board's clock is over 1 % off."
            );

        var soundings = new Sounding?[scan.StepCount];
        var faults = new List<DeviceFaultException>();
        for (var step = LeadInSteps; step < soundings.Length; step++)
        {
            try
            {
                soundings[step] = Read(burst, scan, timing.SymbolOf(step));
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                faults.Add(fault);
            }
        }

        if (faults.Count > 0)
        {
            _control.Recovery.NoteRepeat(
                Invariant($"A part of the scan ({faults.Count} of {soundings.Length - LeadInSteps} steps)"),
                faults[0]
            );
        }

        DropFalseReferences(scan, soundings);
        return soundings;
    }

    // Every node must be heard under the reference, and alike each time. That shows that all were sending, and the steps counted rightly.
    private static void DropFalseReferences(PatternScan scan, Sounding?[] soundings)
    {
        int[] steps =
        [
            .. Enumerable
                .Range(0, soundings.Length)
                .Where(step => soundings[step] is not null && scan.StepAt(step).Kind == ScanStepKind.Reference),
        ];
        double[][] magnitudes =
        [
            .. steps.Select(step => soundings[step]!.Channels.Select(channel => channel.Magnitude).ToArray()),
        ];
        double[] usual =
        [
            .. (magnitudes.FirstOrDefault() ?? []).Select((_, link) => magnitudes.Select(each => each[link]).Median()),
        ];
        foreach (var (step, found) in steps.Zip(magnitudes))
        {
            var transmitters = soundings[step]!.Transmitters;
            var change = found.Zip(usual, (now, mostly) => Math.Pow(now - mostly, 2)).Average();
            var allowed = transmitters.Average(sounded => (MostReferenceChange * sounded.MeanPower) + (4 * sounded.ErrorPower));
            if (change > allowed || !transmitters.All(sounded => sounded.IsHeard))
            {
                soundings[step] = null;
            }
        }
    }

    // The board starts at some moment of a round trip, so the pilots begin before the earliest first step and outlast the latest last one.
    private ReceivedBurst Exchange(PatternScan scan, CancellationToken cancellation)
    {
        const double Tolerance = StepFinder.ClockTolerance;
        var beforeS = RadioSet.ClockAgeS + DwellS + (Framing.FirstPayloadSymbol * _link.SymbolS);
        // The scan is started first, so its delay must also cover the nodes' modulating, with room to spare.
        var modulatingS = 1.5 * _link.Lead.PreparationShare * _link.TransmitterCount * scan.DurationS;
        var leadS = (_link.LeadTicks / _link.SampleRateHz) + modulatingS;
        var delayS = Math.Max(_limits.ShortestDelayS, (_roundTripS + leadS + beforeS) / (1 - Tolerance));
        if (delayS > ScanLimits.LongestDelayS)
        {
            throw Capture.Failed("The lead time is longer than a board can delay its scan.");
        }

        var payloadS =
            beforeS + _roundTripS + RadioSet.ClockAgeS + (2 * Tolerance * delayS) + ((1 + Tolerance) * (scan.DurationS + DwellS));
        var periodCount = (int)Math.Ceiling(payloadS / _link.SymbolS / _pilots.PeriodSymbols);
        var plan = Sounding.Plan(Purpose, [.. Enumerable.Range(0, _link.TransmitterCount)], _pilots.PeriodSymbols, periodCount);

        var askedTicks = _link.Radios.NowTicks;
        _control.StartScan(delayS, cancellation);
        var takenS = _link.SecondsSince(askedTicks);
        if (takenS > _roundTripS)
        {
            _roundTripS = 1.5 * takenS;
            throw new DeviceFaultException(
                DeviceFault.Late,
                Invariant($"The board took {takenS * 1e3:F0} ms to start its scan.")
            );
        }

        var startTicks = askedTicks + (long)(((delayS * (1 - Tolerance)) - beforeS) * _link.SampleRateHz);
        return _link.Exchange(plan with { FixedStartTicks = startTicks }, cancellation)!;
    }

    private Sounding Read(ReceivedBurst burst, PatternScan scan, double switchSymbol)
    {
        var unsettledSymbols = (_limits.SettlingS + scan.ToleratedLatenessS) / _link.SymbolS;
        var firstSymbol = (int)Math.Ceiling(switchSymbol + unsettledSymbols + GuardSymbols);
        if ((firstSymbol + _symbolCount) * _link.CellsPerSymbol > burst.Payload.Cells.Length)
        {
            throw Capture.Failed("The scan outlasted its pilots.");
        }

        _link.Checks.RefuseInterference(burst, firstSymbol..(firstSymbol + _symbolCount));
        return Sounding.Read(_link, burst, firstSymbol, _symbolCount);
    }
}
