using System.Diagnostics;
using IrsFl.Testbed;
using IrsFl.Testbed.Runs;

namespace IrsFl.Cli.Reports;

/// <summary>Rewrites report.html while a run lasts, on another thread, so that the radios do not wait for it.</summary>
internal sealed class LiveReport : IRunReporter, IDisposable
{
    public const int IntervalS = 3;

    // However large the report grows, drawing it takes no more than this share of one core.
    private const double MostLoad = 0.02;
    private const double LongestPauseS = 30;
    private Task<long>? _nextDueTimestamp;

    public bool IsDue =>
        _nextDueTimestamp is null
        || (_nextDueTimestamp.IsCompletedSuccessfully && Stopwatch.GetTimestamp() >= _nextDueTimestamp.Result);

    public void Show(RunOutcome run)
    {
        var isFirst = _nextDueTimestamp is null;
        Wait();
        _nextDueTimestamp = Task.Run(() =>
        {
            var started = Stopwatch.GetTimestamp();
            TryWrite(run);
            // The first drawing is mostly compilation, which the final report would have to pay for anyway.
            var pauseS = isFirst ? 0 : Stopwatch.GetElapsedTime(started).TotalSeconds / MostLoad;
            return Stopwatch.GetTimestamp() + (long)(Math.Clamp(pauseS, IntervalS, LongestPauseS) * Stopwatch.Frequency);
        });
    }

    /// <summary>Writes the report that stays, and returns its path.</summary>
    public string Finish(RunOutcome run)
    {
        Wait();
        return RunReport.Write(run);
    }

    public void Dispose() => Wait();

    private static void TryWrite(RunOutcome run)
    {
        try
        {
            RunReport.Write(run);
        }
        catch (InvalidInputException)
        {
            // A page that cannot be replaced just now is no reason to end a run, nor to hide why it ended.
        }
    }

    private void Wait() => _nextDueTimestamp?.GetAwaiter().GetResult();
}
