using System.Numerics;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>How a transmitter really arrived, against its CSI as this burst has left it.</summary>
/// <param name="Gain">1 if its alignment was right.</param>
/// <param name="GainVariance">What noise and jitter in the pilots make of that gain: no pass can remove a smaller error.</param>
internal readonly record struct Arrival(BurstGain Gain, double GainVariance);

/// <summary>How far a sender's mean phase over the body lies from its <see cref="Arrival"/>, and the noise in that.</summary>
internal readonly record struct BodyPhase(double Radians, double Variance);

/// <summary>
/// A burst in which each sender's pilots come alone, before and after a body that all send at once. The pilots tell the gain
/// with which each really arrived, or that it was silent or off its time.
/// </summary>
internal sealed class PilotedBurst
{
    private const double WantedPilotSnr = 100;
    private const double FadeMargin = 4;
    private const int AgeingPilotSymbols = 4;
    private const int MostPilotSymbols = 256;
    private readonly CsiTracker _csi;
    private readonly SenderPilots[] _senders;

    private PilotedBurst(CsiTracker csi, ReceivedBurst burst, SenderPilots[] senders)
    {
        var (content, width) = ((DataContent)burst.Grants[0].Content, burst.Grid.SubcarrierCount * burst.Capture.AntennaCount);
        _csi = csi;
        Body = burst.Payload.Cells.AsMemory(content.HeadSymbols * width, content.BodySymbols * width);
        FirstBodySymbol = content.HeadSymbols;
        (NoisePower, QuietCells) = (burst.Payload.NoisePower, burst.Payload.QuietCells);
        Tracks = [.. senders.Select(sender => sender.WithCsi())];
        _senders = [.. senders.Zip(Tracks, (sender, track) => sender.Against(track))];
        Arrivals = [.. _senders.Select(sender => sender.Arrival())];
    }

    /// <summary>Symbols x N x M: the sum of the senders' cells, each through its CSI and its gain, and noise.</summary>
    public ReadOnlyMemory<Complex> Body { get; }

    /// <summary>Where the body lies in the payload.</summary>
    public int FirstBodySymbol { get; }

    /// <summary>In one cell.</summary>
    public double NoisePower { get; }

    /// <summary>Quiet symbols x N x M: noise alone.</summary>
    public Complex[] QuietCells { get; }

    /// <summary>Each sender's track, with its CSI as the pilots leave it.</summary>
    public TransmitterTrack[] Tracks { get; }

    public Arrival[] Arrivals { get; }

    /// <summary>
    /// Enough pilot symbols, at each end, to tell this transmitter from a missing one. If its channel ages by more than a
    /// sounding's error within a lead time, there is no time to average over many bursts, and each must renew the CSI by itself.
    /// </summary>
    public static int PilotSymbols(BenchControl control, TransmitterTrack track)
    {
        var wantedSnr = WantedPilotSnr * (track.IsFading ? FadeMargin : 1);
        // On each antenna, since sync pilots are as long and are read on one.
        var energy = Units.Energy(track.Csi) / control.Link.AntennaCount;
        var forSnr = Math.Ceiling(wantedSnr * control.Csi.NoisePower / Math.Max(energy, 1e-300));
        var isAgeing = track.Ageing.PowerPerS * control.Link.Lead.TimeS > track.Ageing.SoundedErrorPower;
        return (int)Math.Clamp(forSnr, isAgeing ? AgeingPilotSymbols : 1, MostPilotSymbols);
    }

    /// <summary>A slot for these equally long bodies, with a place for each sender's pilots.</summary>
    public static SlotPlan Plan(BenchControl control, IEnumerable<(int Node, DataContent Content)> bodies)
    {
        var placed = new List<(int Node, DataContent Content)>();
        var headSymbols = 0;
        foreach (var (node, content) in bodies)
        {
            var pilotSymbols = PilotSymbols(control, control.Link.TrackOf(node));
            placed.Add((node, content with { PilotOffset = headSymbols, PilotSymbols = pilotSymbols }));
            headSymbols += pilotSymbols;
        }

        return new SlotPlan(
            "data",
            [.. placed.Select(sender => (sender.Node, (BurstContent)(sender.Content with { HeadSymbols = headSymbols })))]
        );
    }

    /// <summary>Checks the pilots. Nothing is learnt from them until the burst is accepted.</summary>
    /// <param name="control">The bench, with every sender sounded.</param>
    /// <param name="burst">What arrived; null if it was not found.</param>
    /// <param name="firstNode">Who is named then.</param>
    /// <param name="toleranceRadians">If given, a gain further than this from 1 is a fault too.</param>
    /// <param name="takesNewChannels">Whether a channel that has clearly changed becomes the CSI. Otherwise it is a fault.</param>
    /// <exception cref="Devices.DeviceFaultException">The burst must not be used.</exception>
    public static PilotedBurst Read(
        BenchControl control,
        ReceivedBurst? burst,
        int firstNode,
        double? toleranceRadians,
        bool takesNewChannels
    )
    {
        var link = control.Link;
        if (burst is null)
        {
            throw Capture.Failed(
                Invariant($"The burst of node {link.TransmitterOf(firstNode)} was not found: it was silent, or far off its time.")
            );
        }

        SenderPilots[] senders = [.. burst.Grants.Select(grant => new SenderPilots(link, burst, grant, link.TrackOf(grant.Node)))];
        foreach (var (antenna, channel) in link.AntennaCount > 1 ? link.Radios.ReceiveChannels.Index() : [])
        {
            if (senders.Any(sender => sender.HasChangedOn(antenna)))
            {
                throw Capture.Failed(Invariant($"The pilots on receive channel {channel} no longer match the CSI."));
            }
        }

        senders = takesNewChannels ? Array.ConvertAll(senders, sender => sender.OrAgainstNewChannel()) : senders;

        if (
            senders.Length > 1
            && senders.All(sender => sender.HasTurnedLike(senders[0]))
            && senders.Any(sender => sender.Fault(null) is not null)
        )
        {
            throw Capture.Failed(
                "The pilots show that all nodes turned alike during the burst, as when the receiver's crystal steps."
            );
        }

        // A late node spills into its neighbour's pilots, so the one whose own pilots are furthest off is named.
        foreach (var sender in senders.OrderByDescending(sender => sender.Misfit))
        {
            if (sender.Fault(toleranceRadians) is { } fault)
            {
                throw Capture.Failed(Invariant($"The pilots show that node {sender.Transmitter} {fault}."), sender.Transmitter);
            }
        }

        return new PilotedBurst(control.Csi, burst, senders);
    }

    /// <summary>Lets the tracks and the CSI learn from a burst that has passed every check.</summary>
    public void Accept(BodyPhase[]? bodies = null) =>
        _csi.Learn(
            _senders.Select((sender, index) => (sender.Transmitter, sender.WithTiming(Tracks[index], bodies?[index]))),
            NoisePower
        );
}
