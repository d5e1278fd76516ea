using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Network;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>
/// One node of a run that <c>irsfl serve</c> or <see cref="Server"/> controls, with its own radio. Calls come from one thread at a
/// time. After any exception the node has left, and its transmitter is off; <see cref="Join"/> gives a new one.
/// </summary>
public sealed class Node : IDisposable
{
    private readonly NodeSession _session;

    private Node(NodeSession session) => _session = session;

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount => _session.Settings.Nodes.Count;

    /// <summary>The run's finished rounds, with those before this node joined.</summary>
    public int RoundsDone => _session.RoundsDone;

    /// <summary>
    /// The sum of those rounds' means; empty before the first. Under plain gradient descent,
    /// model = first model - learning rate x this sum.
    /// </summary>
    public IReadOnlyList<double> SumOfMeans => _session.SumOfMeans.AsReadOnly();

    /// <summary>Connects, and opens the node's radio. If a round is under way, it returns after that.</summary>
    /// <param name="joinFile">The file that the server wrote, or a copy.</param>
    /// <param name="index">From 0 to K - 1.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellation">Ends the wait.</param>
    /// <exception cref="InvalidInputException">A file is wrong, the server refused the node, or it asks for too much.</exception>
    /// <exception cref="DeviceFaultException">The server was not reached, or the radio cannot be opened.</exception>
    public static Node Join(string joinFile, int index, NodeOptions? options = null, CancellationToken cancellation = default) =>
        new(Explained(index, () => NodeSession.Join(joinFile, index, options ?? new NodeOptions(), null, cancellation)));

    /// <summary>Sends the gradient over the air in the next round, and returns that round's weighted mean.</summary>
    /// <param name="gradient">As long as the other nodes', with finite entries below 1e100. It is not changed.</param>
    /// <param name="sampleCount">
    /// The node's fair share is proportional to it; with 0 it sends nothing, and still gets the mean. Either all nodes give
    /// one, or none.
    /// </param>
    /// <param name="cancellation">Stops the transmitter, and leaves.</param>
    /// <exception cref="InvalidInputException">The gradient does not fit, or the run is over.</exception>
    /// <exception cref="DeviceFaultException">The server or the radio is gone, or the node was dropped for stalling.</exception>
    public double[] Aggregate(double[] gradient, double? sampleCount = null, CancellationToken cancellation = default) =>
        Explained(_session.Index, () => _session.Aggregate(gradient, sampleCount, null, cancellation));

    /// <summary>Leaves the run, and closes the radio.</summary>
    public void Dispose() => _session.Dispose();

    /// <summary>Does work, and gives the end of its connection as one of the two errors that callers know.</summary>
    internal static T Explained<T>(int index, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (ConnectionEndedException end)
        {
            var message = Invariant($"Node {index}: {end.Message.TrimEnd('.')}.");
            throw end.Reason is Reason.Failed or Reason.RadioFault
                ? new DeviceFaultException(DeviceFault.NoAnswer, message, end)
                : new InvalidInputException(message, end);
        }
    }
}
