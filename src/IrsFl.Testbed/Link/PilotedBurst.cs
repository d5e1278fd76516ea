using System.Numerics;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>How a transmitter really arrived, against its CSI as this burst has left it.</summary>
/// <param name="Gain">1 if its alignment was right.</param>
/// <param name="GainVariance">What noise and jitter in the pilots make of that gain: no pass can mend a smaller error.</param>
internal readonly record struct Arrival(BurstGain Gain, double GainVariance);

/// <summary>
/// A burst in which each sender's pilots come alone, before and after a body that all send at once. The pilots tell the gain
/// with which each really arrived, or that it was silent or off its time.
/// </summary>
/// <param name="Body">Symbols x N: the sum of the senders' cells, each through its CSI and its gain, and noise.</param>
/// <param name="FirstBodySymbol">Where the body lies in the payload.</param>
/// <param name="NoisePower">The noise in one cell.</param>
/// <param name="Arrivals">One for each sender.</param>
internal sealed record PilotedBurst(ReadOnlyMemory<Complex> Body, int FirstBodySymbol, double NoisePower, Arrival[] Arrivals)
{
    private const double WantedPilotSnr = 100;
    private const int MostPilotSymbols = 256;

    /// <summary>Enough pilot symbols, at each end, to tell this transmitter from a missing one.</summary>
    public static int PilotSymbols(TransmitterTrack track, double noisePower) =>
        (int)Math.Clamp(Math.Ceiling(WantedPilotSnr * noisePower / Math.Max(Units.Energy(track.Csi), 1e-300)), 1, MostPilotSymbols);

    /// <summary>A slot for these equally long bodies, with a place for each sender's pilots.</summary>
    public static SlotPlan Plan(BenchControl control, IEnumerable<(int Node, DataContent Content)> bodies)
    {
        var placed = new List<(int Node, DataContent Content)>();
        var headSymbols = 0;
        foreach (var (node, content) in bodies)
        {
            var pilotSymbols = PilotSymbols(control.Link.TrackOf(node), control.Csi.NoisePower);
            placed.Add((node, content with { PilotOffset = headSymbols, PilotSymbols = pilotSymbols }));
            headSymbols += pilotSymbols;
        }

        return new SlotPlan("data", [.. placed.Select(sender => (sender.Node, (BurstContent)(sender.Content with { HeadSymbols = headSymbols })))]);
    }

    /// <summary>Checks the pilots, and only then lets the tracks and the CSI learn from them.</summary>
    /// <param name="control">The bench, with every sender sounded.</param>
    /// <param name="burst">What arrived; null if it was not found.</param>
    /// <param name="firstNode">Who is named then.</param>
    /// <param name="toleranceRadians">If given, a gain further than this from 1 is a fault too.</param>
    /// <exception cref="Devices.DeviceFaultException">The burst must not be used.</exception>
    public static PilotedBurst Read(BenchControl control, ReceivedBurst? burst, int firstNode, double? toleranceRadians)
    {
        var link = control.Link;
        if (burst is null)
        {
            throw Capture.Failed(
                Invariant($"The burst of node {link.TransmitterOf(firstNode)} was not found: it was silent, or far off its time.")
            );
        }

        SenderPilots[] senders = [.. burst.Grants.Select(grant => new SenderPilots(link, burst, grant, link.TrackOf(grant.Node)))];
        // A late node spills into its neighbour's pilots, so the one whose own pilots are furthest off is named.
        foreach (var sender in senders.OrderByDescending(sender => sender.Misfit))
        {
            if (sender.Fault(toleranceRadians) is { } fault)
            {
                throw Capture.Failed(Invariant($"The pilots show that node {sender.Transmitter} {fault}."));
            }
        }

        TransmitterTrack[] tracks = [.. senders.Select(sender => sender.UpdatedTrack())];
        control.Csi.Learn(senders.Select(sender => sender.Transmitter).Zip(tracks), burst.Payload.NoisePower);
        var (content, width) = ((DataContent)burst.Grants[0].Content, link.Grid.SubcarrierCount);
        return new PilotedBurst(
            burst.Payload.Cells.AsMemory(content.HeadSymbols * width, content.BodySymbols * width),
            content.HeadSymbols,
            burst.Payload.NoisePower,
            [.. senders.Zip(tracks, (sender, track) => sender.Against(track).Arrival())]
        );
    }
}
