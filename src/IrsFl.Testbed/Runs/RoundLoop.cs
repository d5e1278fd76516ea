using IrsFl.Testbed.Aggregation;
using Serilog;

namespace IrsFl.Testbed.Runs;

/// <summary>Where a run's gradients come from, and what becomes of their means.</summary>
internal interface IWorkload
{
    /// <summary>The gradients of a round, counted from 1; null when the run is over.</summary>
    GradientBatch? Gradients(int round, CancellationToken cancellation);

    /// <summary>Takes the mean of a round that has passed, and adds what it knows to the record.</summary>
    RoundRecord Apply(RoundRecord record, double[] mean) => record;
}

/// <summary>The one loop behind a training run, a sweep's runs and a stream.</summary>
internal sealed class RoundLoop(Aggregator aggregator, ILogger log, Recorder? recorder = null)
{
    /// <summary>After each round, in the order of subscribing: where rounds are stored, answered and reported.</summary>
    public event Action<RoundRecord, AggregationResult>? RoundFinished;

    /// <summary>Runs until the workload ends. After a failure, the finished rounds have all been announced.</summary>
    public void Run(IWorkload workload, CancellationToken cancellation)
    {
        while (RunNext(workload, RoundChoices.None, cancellation) is { } finished)
        {
            RoundFinished?.Invoke(finished.Record, finished.Result);
        }
    }

    /// <summary>One round, logged and recorded but not announced, for a caller that keeps the loop itself.</summary>
    public AggregationResult RunOne(GradientBatch batch, RoundChoices choices, CancellationToken cancellation) =>
        RunNext(new Given(batch), choices, cancellation)!.Value.Result;

    private (RoundRecord Record, AggregationResult Result)? RunNext(
        IWorkload workload,
        RoundChoices choices,
        CancellationToken cancellation
    )
    {
        var round = aggregator.RoundsDone + 1;
        try
        {
            if (workload.Gradients(round, cancellation) is not { } batch)
            {
                return null;
            }

            using var recording = recorder?.Begin(round);
            var result = aggregator.RunRound(batch, choices, cancellation);
            var record = workload.Apply(RoundRecord.Of(round, result), result.Mean);
            recording?.Finish(result.Mean);
            log.Information(
                batch.Nodes is []
                    ? "Round {Round}: estimated NMSE {EstimatedNmseDb:F2} dB, predicted {PredictedNmseDb:F2} dB"
                    : "Round {Round}: NMSE {NmseDb:F2} dB, predicted {PredictedNmseDb:F2} dB",
                round,
                record.KnownNmseDb,
                record.PredictedNmseDb
            );
            return (record, result);
        }
        catch (Exception failure)
        {
            log.Error("Round {Round} did not finish: {Cause:l}", round, failure.Message);
            throw;
        }
    }

    private sealed class Given(GradientBatch batch) : IWorkload
    {
        public GradientBatch Gradients(int round, CancellationToken cancellation) => batch;
    }
}
