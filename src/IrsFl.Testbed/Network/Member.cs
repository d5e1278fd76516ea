using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Network.Wire;
using Body = IrsFl.Testbed.Network.Wire.Message.BodyOneofCase;
using RadioReport = IrsFl.Testbed.Signalling.RadioReport;

namespace IrsFl.Testbed.Network;

/// <summary>A node that has claimed an index, as the server knows it while that connection lasts.</summary>
/// <param name="connection">Its stream.</param>
/// <param name="hello">What it said first.</param>
/// <param name="stallS">How long it may take to answer.</param>
internal sealed class Member(Connection connection, Hello hello, double stallS)
{
    public Connection Connection => connection;

    public Hello Hello => hello;

    public int Index => hello.Index;

    public bool IsConnected => !connection.Ended.IsCompleted;

    /// <summary>Null until its radio is open.</summary>
    public RadioReport? Radio { get; set; }

    /// <summary>Whether it has been told to begin.</summary>
    public bool IsAdmitted { get; set; }

    /// <summary>What it says of its gradient; null while it computes.</summary>
    public Offer? Offer { get; set; }

    /// <summary>Its answer, as <paramref name="read"/> makes it out. A node that stalls, or answers wrongly, is dropped.</summary>
    /// <exception cref="ConnectionEndedException">The node is gone.</exception>
    /// <exception cref="DeviceFaultException">Its radio failed, and may work next time.</exception>
    public async Task<T> Ask<T>(Message request, Func<Received, T> read, ReadOnlyMemory<byte> attachment = default)
    {
        try
        {
            var answer = await connection.Ask(request, attachment).WaitAsync(TimeSpan.FromSeconds(stallS)).ConfigureAwait(false);
            if (answer.Message.Fault is not { } reported)
            {
                return read(answer);
            }

            ProtocolException.Require(NeedsRadio(request), "a fault of its radio where no radio was needed");
            var fault = ReportCodec.Decode(reported);
            throw new DeviceFaultException(fault.Fault, Invariant($"Node {Index}: {fault.Message}")) { Node = Index };
        }
        catch (TimeoutException)
        {
            throw connection.End(Invariant($"the node did not answer within {stallS} s (network.stall_s)"));
        }
        catch (ProtocolException wrong)
        {
            throw connection.End($"the node sent {wrong.Message}", Bye.Types.Reason.Refused);
        }
    }

    // Only these can be asked again. What changes a segment must be done once, and in full.
    private static bool NeedsRadio(Message request) =>
        request.BodyCase is Body.Send or Body.ChangeGainDb or Body.ReadClock or Body.ReadLock or Body.StartStream or Body.FallBack;
}
