using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Learning;

namespace IrsFl.Testbed.Runs;

/// <summary>Shows a run that has not finished.</summary>
internal interface IRunReporter
{
    /// <summary>Whether it wants to be shown the run now. Rounds may come much faster than it can draw them.</summary>
    bool IsDue { get; }

    /// <summary>The run as it goes on, or as a failure left it. The outcome is the reporter's to keep.</summary>
    void Show(RunOutcome run);
}

/// <summary>Follows a run: it stores each round, keeps what a report shows of the last, and hands the run to a reporter.</summary>
internal sealed class RunMonitor(RunSession session, Dataset? data, IRunReporter? reporter)
{
    private const int SampledEntries = 500;
    private int[] _entries = [];
    private double[][] _sampledGradients = [];
    private ValueSample? _values;
    private string? _accessReason;

    /// <summary>What the built-in trainer trains on; null without it.</summary>
    public Dataset? Data { get; set; } = data;

    /// <summary>Has the rounds run, with a record and a checkpoint after each, and writes the summary.</summary>
    /// <param name="checkpoint">Where the run goes on; null from the start.</param>
    /// <param name="roundCount">Null if the nodes decide when it ends.</param>
    /// <param name="withModels">Adds what training needs to go on.</param>
    /// <param name="runRounds">Drives the session's loop.</param>
    public RunOutcome KeepRounds(Checkpoint? checkpoint, int? roundCount, Func<Checkpoint, Checkpoint> withModels, Action runRounds)
    {
        var (folder, bench, lastPlan, begun) = (session.Folder, session.Bench, checkpoint?.LastPlan, checkpoint?.Begun);
        var addedNoiseDb = bench.UsesRadios ? bench.Settings.Aggregation.AddedNoiseDb : null;
        session.CalibrationFinished += reached => folder.Save(withModels(reached));
        session.Loop.RoundFinished += (record, result) =>
        {
            Received(result);
            var isLast = record.Round == roundCount;
            lastPlan = isLast ? Snapshot(withBound: true) : null;
            folder.Append(begun?.With(record) ?? record);
            begun = null;
            folder.Save(withModels(session.Checkpoint() with { LastPlan = lastPlan }));
            session.Devices.Observer.Progress("round", record.Round, roundCount ?? 0, record.Describe(addedNoiseDb));
            if (!isLast)
            {
                ShowIfDue();
            }
        };
        try
        {
            runRounds();
            return session.Finish(Data, lastPlan ?? Snapshot(withBound: true));
        }
        catch (Exception failure)
        {
            ShowStopped(failure);
            throw;
        }
    }

    /// <summary>Notes a few entries of the gradients that are about to be sent, and passes them on.</summary>
    public GradientBatch? Sending(GradientBatch? batch)
    {
        if (batch is not null)
        {
            _entries = Spread(batch.Length);
            _sampledGradients =
            [
                .. batch.Nodes.Select(node => Array.ConvertAll(_entries, entry => node.Entries[entry] * batch.Unit)),
            ];
        }

        return batch;
    }

    /// <summary>To be called when the round has ended, before <see cref="Snapshot"/>.</summary>
    public void Received(AggregationResult result)
    {
        _values = null;
        if (_sampledGradients is not [] && result.Mean is not [])
        {
            _values = new ValueSample(new double[_entries.Length], Array.ConvertAll(_entries, entry => result.Mean[entry]));
            GradientBatch.Intend(node => _sampledGradients[node], result.Shares, result.Delivery.IsVote, _values.Intended);
        }

        _accessReason = result.Delivery.AccessReason;
    }

    /// <summary>The last round. Proving the plan's bound takes time, and is for the final report.</summary>
    public PlanSnapshot? Snapshot(bool withBound) =>
        PlanSnapshot.Of(session.Aggregator.Uplink.LastPlanned, CancellationToken.None, withBound) is { } plan
            ? plan with
            {
                Values = _values,
                AccessReason = _accessReason,
            }
            : null;

    /// <summary>To be called when the round is in the folder.</summary>
    public void ShowIfDue()
    {
        if (reporter is { IsDue: true })
        {
            reporter.Show(Outcome() with { IsRunning = true });
        }
    }

    private void ShowStopped(Exception failure)
    {
        if (session.Folder.Rounds is not [])
        {
            reporter?.Show(Outcome() with { StoppedBy = RunOutcome.CauseOf(failure) });
        }
    }

    // By the golden ratio: a fixed stride might meet only one class, or only the images' blank border.
    private static int[] Spread(int length) =>
        length <= SampledEntries
            ? [.. Enumerable.Range(0, length)]
            : [.. Enumerable.Range(0, SampledEntries).Select(index => (int)(index * 0.6180339887498949 % 1 * length))];

    private RunOutcome Outcome() => session.Outcome(Data, Snapshot(withBound: false)) with { Rounds = [.. session.Folder.Rounds] };
}
