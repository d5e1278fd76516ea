using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// The Hadamard sweep on a board that steps by itself. References are then milliseconds apart, so that even the phases of
/// free-running radios can be followed. Such a board makes no random patterns: the model is checked on rows in other states.
/// </summary>
internal sealed class ScanSweep(
    BenchControl control,
    SweepDesign design,
    CalibrationSettings settings,
    CancellationToken cancellation
)
{
    private const int FewestRowsPerReference = 2;
    private const int MostRowsPerReference = 8;

    // With fewer rows in a scan, its lead time and lead-in take longer than setting the patterns would.
    private const int FewestRows = 8;
    private readonly RadioLink _link = control.Link;
    private readonly List<Sounding> _references = [];
    private int _rowLimit = int.MaxValue;

    /// <summary>Soundings so far.</summary>
    public int PatternCount { get; private set; }

    /// <exception cref="DeviceFaultException">Scans kept failing, or do not suit this bench.</exception>
    public SweepResult Run(byte[] reference, int symbolCount)
    {
        var sounder = new ScanSounder(control, control.ScanLimits!, symbolCount);
        if (sounder.MostRows(1) < FewestRows)
        {
            throw Capture.Failed("A scan with pilots this long, from so many transmitters, would hold too few patterns.");
        }

        // The checks come first, since they also show the wander and let the tracks settle.
        int[] checkRows = [.. Enumerable.Range(1, Math.Min(settings.CheckPatterns, design.PatternCount - 1))];
        var checks = Sound(sounder, design.CheckRows, checkRows, reference, rowsPerReference: 1, Observer.Silent);
        var trial = Drift();
        var every = settings.ReferenceEvery
            ?? Math.Clamp(trial.PatternsPerReference(sounder.DwellS), FewestRowsPerReference, MostRowsPerReference);
        if (
            settings is { Method: CalibrationMethod.Auto, DriftCorrection: true }
            && !trial.CanFollow((every + 1) * sounder.DwellS)
        )
        {
            throw Capture.Failed("The phases wander too fast even for a scan.");
        }

        var fitted = Sound(
            sounder,
            design.Rows,
            [.. Enumerable.Range(0, design.PatternCount)],
            reference,
            every,
            control.Observer
        );
        var drift = Drift();
        var model = design.Fit(
            [.. fitted.Select(sounding => drift.Correct(sounding, settings.DriftCorrection))],
            _link.TransmitterCount,
            _link.AntennaCount
        );
        return new SweepResult(SweepKind.Scan, model, fitted, design.PatternCount, drift)
        {
            Checks =
            [
                .. checkRows.Zip(checks, (row, sounding) =>
                    new MeasuredPattern(design.CheckRows.Pattern(row), drift.Correct(sounding))
                ),
            ],
            StateZero = design.Predict(model, new byte[reference.Length]),
        };
    }

    private DriftTrack Drift() => new(_references, _link, _link.Tracks.Select(track => track.CfoHz));

    // Scans these consecutive rows, and then again from the first to the last that is still missing.
    private Sounding[] Sound(
        ScanSounder sounder,
        PaleyPatterns patterns,
        int[] rows,
        byte[] reference,
        int rowsPerReference,
        Observer observer
    )
    {
        var soundings = new Dictionary<int, Sounding>();
        void ScanOnce()
        {
            int[] missing = [.. rows.Except(soundings.Keys)];
            var mostRows = Math.Max(FewestRows, Math.Min(_rowLimit, sounder.MostRows(rowsPerReference)));
            var rowCount = missing.Last(row => row < missing[0] + mostRows) - missing[0] + 1;
            var scan = sounder.Scan(patterns, reference, missing[0], rowCount, rowsPerReference);
            try
            {
                Keep(scan, sounder.Take(scan, cancellation), soundings);
            }
            catch (DeviceFaultException fault) when (fault.Fault is DeviceFault.Underflow or DeviceFault.Overflow)
            {
                // The computer may keep up with a shorter burst.
                _rowLimit = rowCount / 2;
                throw;
            }

            if (!missing.Any(soundings.ContainsKey))
            {
                throw Capture.Failed("No pattern of the scan passed its checks.");
            }
        }

        while (soundings.Count < rows.Length)
        {
            control.Recovery.Attempt("The scan", ScanOnce, cancellation);
            observer.Progress("calibrating", soundings.Count, rows.Length, "");
        }

        return [.. rows.Select(row => soundings[row])];
    }

    // A row counts only between two good references, which give its phases and show that every node was sending.
    private void Keep(PatternScan scan, Sounding?[] steps, Dictionary<int, Sounding> soundings)
    {
        int[] referenceSteps =
        [
            .. Enumerable
                .Range(scan.LeadInSteps, steps.Length - scan.LeadInSteps)
                .Where(step => scan.StepAt(step).Kind == ScanStepKind.Reference),
        ];
        foreach (var (before, after) in referenceSteps.Zip(referenceSteps.Skip(1)))
        {
            for (var step = before + 1; step < after && steps[before] is not null && steps[after] is not null; step++)
            {
                if (steps[step] is { } sounding)
                {
                    soundings.TryAdd(scan.StepAt(step).Row, sounding);
                }
            }
        }

        foreach (var sounding in referenceSteps.Select(step => steps[step]).OfType<Sounding>())
        {
            _references.Add(sounding);
            control.Csi.Learn(sounding, scan.Reference);
        }

        PatternCount += steps.Length - scan.LeadInSteps;
    }
}
