using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>
/// Makes the rounds of a run folder from a caller's calls. Under the built-in trainer, a round is all that happens between its
/// gradients and its step. Otherwise an aggregation ends a round, and so does logging after a transmission.
/// </summary>
internal sealed class CallerRounds(RunSession run, RunMonitor monitor)
{
    private const string Unnamed = "own";
    private readonly string? _givenName = run.Folder.Manifest.OwnScheme;
    private readonly Dictionary<string, double> _figures = [];
    private AirCost _cost;
    private bool _hasTransmitted;
    private Access? _access;

    // The last aggregation of the round's own gradients, unchanged.
    private AggregationResult? _plainAggregate;
    private Trainer? _trainer;

    // While the scheme goes by the name of the caller's function alone.
    private string? _functionName;
    private GradientBatch? _gradients;

    /// <summary>Of the round that the built-in trainer is in; null while it is in none.</summary>
    public double[]? SampleCounts => _gradients is null ? null : _trainer!.SampleCounts(Number);

    /// <summary>Of the round that is not in the folder yet.</summary>
    private int Number => run.Folder.Rounds.Count + 1;

    /// <summary>Notes a sounding, a transmission or a change of the pattern.</summary>
    public void AddCall(Delivery call)
    {
        _cost = _cost.Plus(call);
        _hasTransmitted |= call.Bursts > 0;
    }

    public void AddAggregate(GradientBatch sent, AggregationResult result)
    {
        monitor.Received(result);
        _cost = _cost.Plus(result.Delivery);
        if (_gradients is null)
        {
            Append(RoundRecord.Of(Number, _hasTransmitted ? WithCost(result) : result));
            return;
        }

        _access = result.Delivery.Access;
        _plainAggregate = sent.IsSameAs(_gradients) ? result : null;

        // One function on top of two of the bench's schemes makes two curves.
        if (_functionName is not null)
        {
            var name = $"{_functionName} over {BenchKey.WordFor(run.Bench.Settings.Aggregation.Scheme)}";
            run.Store(run.Bench, run.Folder.Manifest with { OwnScheme = name });
            _functionName = null;
        }
    }

    /// <summary>Adds the caller's figures to its round.</summary>
    public void Log(IReadOnlyDictionary<string, double> figures)
    {
        LoggedFigures.Check(figures, [.. run.Folder.LoggedNames, .. _figures.Keys]);
        if (_gradients is not null)
        {
            figures.ToList().ForEach(figure => _figures[figure.Key] = figure.Value);
        }
        else if (_hasTransmitted)
        {
            double[] equalShares = [.. Enumerable.Repeat(1.0 / run.Bench.NodeCount, run.Bench.NodeCount)];
            if (run.Folder.Manifest.OwnScheme is null)
            {
                run.Store(run.Bench, run.Folder.Manifest with { OwnScheme = Unnamed });
            }

            Append(OwnRecord(equalShares, [], double.NaN, double.NaN).With(figures));
        }
        else if (run.Folder.Rounds is [.., var last])
        {
            run.Folder.ReplaceLast(last.With(figures));
        }
        else
        {
            throw new InvalidInputException("There is no round to log figures for yet. Call aggregate or transmit first.");
        }
    }

    /// <summary>Loads the images, and notes them in the folder. Without a function, the bench's scheme aggregates.</summary>
    public void PrepareTraining(string? dataFolder, int? roundCount, string? functionName)
    {
        if (_gradients is not null || run.Folder.Rounds is not [])
        {
            throw new InvalidInputException($"{run.Folder.Root}: this run has begun already. Open a new bench for each training.");
        }

        var bench = roundCount is null ? run.Bench : run.Bench.With(Invariant($"training.rounds={roundCount}"));
        var data = DatasetFiles.Load(dataFolder);
        _trainer = new Trainer(bench.Settings, data, bench.Settings.Training.Twin, Environment.ProcessorCount);
        monitor.Data = data;
        _functionName = _givenName is null ? functionName : null;
        run.Store(
            bench,
            run.Folder.Manifest.TrainingOn(dataFolder, data) with
            {
                OwnScheme = _givenName ?? functionName,
                CallerLed = true,
            }
        );
    }

    /// <summary>Begins the next round, and returns its gradients. After the last it saves the model, and returns null.</summary>
    public GradientBatch? NextGradients(CancellationToken cancellation)
    {
        _gradients = _trainer!.Gradients(Number, cancellation);
        if (_gradients is null)
        {
            Trainer.Save(run.Folder["model.npy"], _trainer.Model);
        }

        return _gradients;
    }

    /// <summary>Steps the model by the caller's mean, and ends the round.</summary>
    public RoundRecord Step(double[] mean)
    {
        var gradients = _gradients ?? throw new InvalidInputException("No training is under way.");
        if (mean.Length != gradients.Length || !TensorPrimitives.IsFiniteAll<double>(mean))
        {
            var flaw = mean.Length == gradients.Length ? "they are not all finite" : Invariant($"there are {mean.Length}");
            throw new InvalidInputException(
                Invariant($"Round {Number}: the mean must be {gradients.Length} finite numbers, but {flaw}.")
            );
        }

        RoundRecord record;
        if (_plainAggregate?.Mean.SequenceEqual(mean) == true)
        {
            record = RoundRecord.Of(Number, WithCost(_plainAggregate));
        }
        else
        {
            var (intendedEnergy, errorEnergy) = gradients.Score(
                gradients.FairShares,
                [.. mean.Select(entry => entry / gradients.Unit)],
                false
            );
            monitor.Sending(gradients);
            record = OwnRecord(gradients.FairShares, mean, intendedEnergy, errorEnergy);
        }

        record = _trainer!.Apply(record, mean).With(_figures);
        _gradients = null;
        Append(record);
        return record;
    }

    /// <summary>Drops the round that the built-in trainer is in.</summary>
    public void StopTraining()
    {
        _gradients = null;
        Reset();
    }

    // The shares are those against which the error is measured. How the caller's scheme weighs the nodes is not known.
    private RoundRecord OwnRecord(double[] shares, double[] mean, double intendedEnergy, double errorEnergy)
    {
        var isTimed = run.Aggregator.Radio?.Control.Link.Radios.IsTimed ?? true;
        var delivery = new Delivery(shares, double.NaN, double.NaN)
        {
            Access = _access ?? (isTimed ? Access.Together : Access.Turns),
            Passes = double.NaN,
            DownlinkValues = null,
            AbsentNodes = [.. Enumerable.Range(0, shares.Length).Where(node => shares[node] == 0)],
        };
        var result = new AggregationResult(mean, _cost.Of(delivery), intendedEnergy, errorEnergy, []) { NoiseEnergy = double.NaN };
        monitor.Received(result);
        return RoundRecord.Of(Number, result);
    }

    private AggregationResult WithCost(AggregationResult result) => result.With(_cost.Of(result.Delivery));

    private void Append(RoundRecord record)
    {
        run.Folder.Append(record);
        run.Aggregator.SkipTo(record.Round);
        Reset();
        monitor.ShowIfDue();
    }

    private void Reset()
    {
        (_cost, _hasTransmitted, _access, _plainAggregate) = (default, false, null, null);
        _figures.Clear();
    }
}
