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

/// <summary>Keeps what a report shows of the last round, and hands the run to a reporter while it lasts.</summary>
internal sealed class RunMonitor(RunSession session, Dataset? data, IRunReporter? reporter)
{
    private const int SampledEntries = 500;
    private int[] _entries = [];
    private double[][] _sampledGradients = [];
    private ValueSample? _values;
    private string? _accessReason;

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
        var intended = new double[_entries.Length];
        foreach (var (gradient, share) in _sampledGradients.Zip(result.Shares))
        {
            System.Numerics.Tensors.TensorPrimitives.MultiplyAdd(gradient, share, intended, intended);
        }

        _values = _sampledGradients is [] ? null : new ValueSample(intended, Array.ConvertAll(_entries, entry => result.Mean[entry]));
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

    public void ShowStopped(Exception failure)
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

    private RunOutcome Outcome() =>
        session.Outcome(data, Snapshot(withBound: false)) with
        {
            Rounds = [.. session.Folder.Rounds],
        };
}
