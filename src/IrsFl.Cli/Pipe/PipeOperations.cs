using System.Numerics;
using IrsFl.Cli.Commands;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Cli.Pipe;

/// <summary>What each request does. Disposing closes the bench, and reports its rounds.</summary>
internal sealed class PipeOperations(ProgressDisplay progress) : IDisposable
{
    private readonly LiveReport _report = new();
    private readonly PipeNode _node = new(progress.Observer);
    private BenchSession? _session;

    // An open that the first round carries out.
    private PipeRequest? _deferredOpen;

    private BenchSession Session => _session ?? throw new InvalidInputException("No bench is open.");

    /// <summary>The answer's fields; those that are null are left out.</summary>
    public NamedArray?[] Answer(PipeRequest request, CancellationToken cancellation) =>
        request.Required("op").AsText() switch
        {
            "open" => Open(request, cancellation),
            "setPattern" => SetPattern(request, cancellation),
            "getPattern" => Plain(request, () => [Whole("pattern", Session.GetPattern(cancellation))]),
            "sound" => Plain(request, () =>
                [Of("h", Session.SoundByAntenna(cancellation)), NamedArray.Of("noisePower", Session.NoisePower)]
            ),
            "transmit" => Transmit(request, cancellation),
            "calibrate" => Plain(request, () => ChannelArrays.Of(Session.Calibrate(cancellation))),
            "aggregate" => Aggregate(request, cancellation),
            "train" => PipeTraining.Train(Session, request, cancellation),
            "step" => PipeTraining.Step(Session, request, cancellation),
            "stopTraining" => PipeTraining.Stop(Session, request),
            "log" => PipeTraining.Log(Session, request),
            "plan" => Plan(request, cancellation),
            "load" => Load(request),
            "save" => Save(request),
            "join" => _node.Join(request, cancellation),
            "send" => _node.Send(request, cancellation),
            "sumOfMeans" => Plain(request, _node.SumOfMeans),
            "close" => Plain(request, CloseOnRequest),
            // It did its work when it was read.
            "cancel" => Plain(request, () => []),
            var other => throw new InvalidInputException($"{PipeMessage.Format} has no operation '{other}'."),
        };

    public void Dispose()
    {
        Close();
        _report.Dispose();
    }

    private static NamedArray?[] Plain(PipeRequest request, Func<NamedArray?[]> work)
    {
        request.Allow();
        return work();
    }

    // One antenna has no axis.
    private static NamedArray Of(string name, Complex[,,] byAntenna)
    {
        int[] shape = [byAntenna.GetLength(0), byAntenna.GetLength(1), byAntenna.GetLength(2)];
        return NamedArray.Of(name, RowMajor.Entries(byAntenna).ToArray(), shape[2] == 1 ? shape[..2] : shape);
    }

    private static NamedArray Whole(string name, IEnumerable<byte> states) =>
        NamedArray.Of(name, states.Select(state => (int)state).ToArray());

    private static NamedArray? Figure(string name, double? value) => value is { } number ? NamedArray.Of(name, number) : null;

    private static NamedArray[] Load(PipeRequest request)
    {
        request.Allow("path");
        return ChannelArrays.Of(ChannelFile.Load(request.Required("path").AsText()));
    }

    private static NamedArray[] Save(PipeRequest request)
    {
        request.Allow(["path", .. ChannelArrays.Keys]);
        ChannelArrays.From(request.Fields).Save(request.Required("path").AsText());
        return [];
    }

    private NamedArray?[] Open(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("bench", "settings", "out", "calibration", "record", "deferred", "schemeName");
        if (_session is not null || _deferredOpen is not null)
        {
            throw new InvalidInputException("A bench is open already; close it first.");
        }

        if (request.Flag("deferred"))
        {
            _deferredOpen = request;
            return [];
        }

        _session = OpenSession(request, null, cancellation);
        return
        [
            NamedArray.Of("nodeCount", _session.NodeCount),
            NamedArray.Of("subcarrierCount", _session.SubcarrierCount),
            NamedArray.Of("antennaCount", _session.AntennaCount),
            NamedArray.Of("rows", _session.Board?.Rows ?? 0),
            NamedArray.Of("columns", _session.Board?.Columns ?? 0),
            NamedArray.Of("stateCount", _session.Board?.StateCount ?? 0),
            NamedArray.Of("simulated", [_session.GivesSimulatedFigures]),
            Figure("addedNoiseDb", _session.AddedNoiseDb),
            NamedArray.Of("folder", _session.Folder),
        ];
    }

    private BenchSession OpenSession(PipeRequest open, GradientBatch? firstGradients, CancellationToken cancellation)
    {
        var options = new SessionOptions
        {
            Overrides = open["settings"]?.AsTexts() ?? [],
            RunFolder = open["out"]?.AsText(),
            CalibrationFile = open["calibration"]?.AsText(),
            Record = open.Flag("record"),
            SchemeName = PipeTraining.SchemeName(open),
            Observer = progress.Observer with { Progress = ShowCalibration },
            Reporter = _report,
            FirstGradients = firstGradients,
        };
        return BenchSession.Open(open.Required("bench").AsText(), options, cancellation);
    }

    // The caller owns the terminal, so only calibration and warnings show.
    private void ShowCalibration(string stage, long done, long total, string detail)
    {
        if (stage == "calibrating")
        {
            progress.Report(stage, done, total, detail);
        }
    }

    private byte[] States(NamedArray pattern) => PipeRequest.States(pattern, Session.Board?.Rows ?? 0, Session.Board?.Columns ?? 0);

    private NamedArray[] SetPattern(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("pattern");
        Session.SetPattern(States(request.Required("pattern")), cancellation);
        return [];
    }

    private NamedArray?[] Transmit(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("cells", "gains");
        var cells = request.Required("cells");
        if (cells.Shape.Length != 3)
        {
            var layout = $"{Session.NodeCount} nodes x symbols x {Session.SubcarrierCount} subcarriers";
            throw new InvalidInputException($"The cells must be {layout}, but they are {cells.ShapeText}.");
        }

        var reception = Session.Transmit(PipeRequest.Cube(cells), cancellation);
        return
        [
            Of("y", reception.GetSumByAntenna()),
            NamedArray.Of("noisePower", Session.NoisePower),
            request.Flag("gains") ? NamedArray.Of("gains", RowMajor.Entries(reception.GetGains()).ToArray(), cells.Shape) : null,
        ];
    }

    private NamedArray?[] Aggregate(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("gradients", "sampleCounts", "shares", "pattern");
        var gradients = request.RequiredGradients();
        if (_session is null && _deferredOpen is not null)
        {
            _session = OpenSession(_deferredOpen, new GradientBatch(gradients, null, gradients.Length), cancellation);
        }

        AggregationResult result;
        try
        {
            var pattern = request["pattern"] is { } given ? States(given) : null;
            result = Session.Aggregate(gradients, request.List("sampleCounts"), request.List("shares"), pattern, cancellation);
        }
        catch (InvalidInputException refusal) when (_deferredOpen is not null)
        {
            // A bad array ends a stream, and its report must say so.
            Session.StoppedBy = refusal.Message;
            throw;
        }

        return
        [
            NamedArray.Of("mean", result.Mean),
            NamedArray.Of("shares", result.Shares.ToArray()),
            Figure("nmseDb", result.NmseDb),
            Figure("predictedNmseDb", result.PredictedNmseDb),
            Figure("passes", result.Delivery.Passes),
            Figure("airTimeS", result.Delivery.AirTimeS),
            Figure("clockTimeS", result.Delivery.ClockTimeS),
            Figure("addedNoiseDb", Session.AddedNoiseDb),
            NamedArray.Of("recoveries", result.Recoveries.ToArray()),
        ];
    }

    private NamedArray?[] Plan(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow(["scheme", "total", "bits", "method", "bound", "seed", "starts", "budgetS", .. ChannelArrays.Keys]);
        var options = new PlanOptions(request.Choice<WeightScheme>("scheme") ?? WeightScheme.All)
        {
            Total = request["total"]?.AsNumber(),
            Method = request.Choice<PlanMethod>("method") ?? PlanMethod.Direct,
            ProveBound = request.Flag("bound"),
            Seed = request.Whole("seed") ?? 0,
            Starts = request.Whole("starts"),
            TimeBudget = request["budgetS"]?.AsNumber() is { } seconds
                ? TimeSpan.FromSeconds(seconds >= 0 ? Math.Min(seconds, 1e9) : -1)
                : null,
        };
        var hasChannels = request.Fields.Any(field => ChannelArrays.Keys.Contains(field.Name));
        var file = hasChannels ? ChannelArrays.From(request.Fields) : Session.CurrentCalibration(cancellation);
        var surface = file.Surface;
        if (request.Whole("bits") is { } bits)
        {
            surface = surface with { States = bits == 0 ? null : ElementStates.Ideal(bits) };
        }

        var plan = new Planner(file.Channels, surface).Solve(options with { Beta = file.Beta }, cancellation);
        return
        [
            NamedArray.Of("phases", plan.Phases.ToArray()),
            plan.States is null ? null : Whole("states", plan.States),
            NamedArray.Of("weights", plan.Weights.ToArray()),
            PlanCommand.CombinerOf(plan),
            Figure("objectiveDb", plan.ObjectiveDb),
            Figure("lowerBoundDb", plan.LowerBoundDb),
        ];
    }

    // A bench that no round has opened may still have been a wrong one.
    private NamedArray[] CloseOnRequest()
    {
        var unused = _session is null ? _deferredOpen : null;
        Close();
        if (unused is not null)
        {
            Bench.Load(unused.Required("bench").AsText(), unused["settings"]?.AsTexts() ?? []);
            RunFolder.CheckFree(unused["out"]?.AsText());
        }

        return [];
    }

    private void Close()
    {
        _node.Dispose();
        var session = _session;
        _session = null;
        _deferredOpen = null;
        session?.Dispose();
        if (session?.Outcome is { } run)
        {
            var nmse = HtmlPage.Show(run.Summary.NmseDb, "F1", "dB") + AddedNoiseLabel.InBrackets(run.Summary.AddedNoiseDb);
            var accuracy = double.IsFinite(run.Summary.Accuracy) ? $"accuracy: {run.Summary.Accuracy:F4}; " : "";
            progress.Note($"{run.Summary.Rounds} rounds; {accuracy}NMSE: {nmse}\nReport: {_report.Finish(run)}");
        }
    }
}
