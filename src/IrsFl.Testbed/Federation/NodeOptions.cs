namespace IrsFl.Testbed.Federation;

/// <summary>How a <see cref="Node"/> joins.</summary>
public sealed class NodeOptions
{
    internal const double DefaultWaitS = 30;

    /// <summary>The node's own bench file, with its radio and its limits. Only a simulated bench needs none.</summary>
    public string? Bench { get; init; }

    /// <summary>The node's consent to send its gradients over the network too, if the server asks for an exact score.</summary>
    public bool SharesGradients { get; init; }

    /// <summary>How long to try to reach a server that is not there yet.</summary>
    public double WaitS { get; init; } = DefaultWaitS;

    internal Observer Observer { get; init; } = Observer.Silent;
}
