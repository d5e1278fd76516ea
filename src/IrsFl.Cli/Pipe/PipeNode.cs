using IrsFl.Testbed;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Pipe;

/// <summary>The requests of a caller that is one node of a server's run. Disposing leaves that run.</summary>
internal sealed class PipeNode(Observer observer) : IDisposable
{
    private Node? _node;

    private Node Joined => _node ?? throw new InvalidInputException("No run has been joined.");

    public NamedArray[] Join(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("joinFile", "index", "bench", "shareGradients", "waitS");
        var index = request.Whole("index") ?? throw new InvalidInputException("The request lacks the field index.");
        var options = new NodeOptions
        {
            Bench = request["bench"]?.AsText(),
            SharesGradients = request.Flag("shareGradients"),
            WaitS = request["waitS"]?.AsNumber() ?? NodeOptions.DefaultWaitS,
            Observer = observer,
        };
        Dispose();
        _node = Node.Join(request.Required("joinFile").AsText(), index, options, cancellation);
        return [NamedArray.Of("nodeCount", _node.NodeCount), NamedArray.Of("roundsDone", _node.RoundsDone)];
    }

    public NamedArray[] Send(PipeRequest request, CancellationToken cancellation)
    {
        request.Allow("gradient", "sampleCount");
        var mean = Joined.Aggregate(request.Required("gradient").AsReal(), request["sampleCount"]?.AsNumber(), cancellation);
        return [NamedArray.Of("mean", mean), NamedArray.Of("roundsDone", Joined.RoundsDone)];
    }

    public NamedArray[] SumOfMeans() => [NamedArray.Of("sum", Joined.SumOfMeans.ToArray())];

    public void Dispose()
    {
        _node?.Dispose();
        _node = null;
    }
}
