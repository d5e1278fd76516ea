using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using Content = IrsFl.Testbed.Network.Wire.BurstGrant.ContentOneofCase;

namespace IrsFl.Testbed.Network;

/// <summary>Grants to the wire and back. A stream belongs to one node, so no grant on it names the node.</summary>
internal static class GrantCodec
{
    public static Wire.OpenGrant Encode(OpenGrant grant) =>
        new()
        {
            FirstEntry = grant.FirstEntry,
            EntryCount = grant.EntryCount,
            ColumnCount = grant.ColumnCount,
            KeepsGroups = grant.KeepsGroups,
            RemovesGroupMeans = grant.RemovesGroupMeans,
            Modulation = (Wire.Modulation)grant.Modulation,
            Seed = grant.Seed,
        };

    public static OpenGrant Decode(Wire.OpenGrant grant, int node) =>
        new(node, grant.FirstEntry, grant.EntryCount, grant.ColumnCount, grant.KeepsGroups, grant.RemovesGroupMeans)
        {
            Modulation = Enum.IsDefined(grant.Modulation)
                ? (Modulation)grant.Modulation
                : throw new ProtocolException("a modulation that this node does not know"),
            Seed = grant.Seed,
        };

    public static Wire.UpdateGrant Encode(UpdateGrant grant) =>
        new()
        {
            FirstEntry = grant.FirstEntry,
            Placement = grant.Placement is var (share, subcarriers, invertsChannel)
                ? new()
                {
                    Share = share,
                    Subcarriers = { subcarriers ?? [] },
                    InvertsChannel = invertsChannel,
                    Weights = { grant.Placement.Weights ?? [] },
                    Gains = { grant.Placement.Gains ?? [] },
                }
                : null,
            CsiParts = { grant.CsiParts ?? [] },
            Arrival = grant.Arrival is var (amplitude, start, end, delay)
                ? new()
                {
                    Amplitude = amplitude,
                    StartRadians = start,
                    EndRadians = end,
                    DelaySamples = delay,
                }
                : null,
        };

    public static UpdateGrant Decode(Wire.UpdateGrant grant, int node) =>
        new(node, grant.FirstEntry)
        {
            Placement = grant.Placement is { } placement
                ? new(placement.Share, placement.Subcarriers is [] ? null : [.. placement.Subcarriers], placement.InvertsChannel)
                {
                    Weights = placement.Weights is [] ? null : [.. placement.Weights],
                    Gains = placement.Gains is [] ? null : [.. placement.Gains],
                }
                : null,
            CsiParts = grant.CsiParts is [] ? null : [.. grant.CsiParts],
            Arrival = grant.Arrival is { } gain
                ? new BurstGain(gain.Amplitude, gain.StartRadians, gain.EndRadians, gain.DelaySamples)
                : null,
        };

    public static Wire.BurstGrant Encode(BurstGrant grant)
    {
        var (ticks, clockOffsetTicks, delaySamples, delayPerSample, radians, radiansPerSample) = grant.Alignment;
        var encoded = Encode(grant.Content);
        encoded.StartTicks = grant.StartTicks;
        encoded.LeadTimeS = grant.LeadTimeS;
        encoded.Level = grant.Level;
        encoded.Alignment = new()
        {
            Ticks = ticks,
            ClockOffsetTicks = clockOffsetTicks,
            DelaySamples = delaySamples,
            DelayPerSample = delayPerSample,
            Radians = radians,
            RadiansPerSample = radiansPerSample,
        };
        encoded.PreambleSamples = grant.PreambleSamples;
        encoded.TurnOnSamples = grant.TurnOnSamples;
        encoded.Sync = grant.Sync is var (first, count, all)
            ? new()
            {
                FirstSymbol = first,
                SymbolCount = count,
                BurstSymbols = all,
            }
            : null;
        return encoded;
    }

    public static BurstGrant Decode(Wire.BurstGrant grant, int node)
    {
        var given = grant.Alignment ?? throw new ProtocolException("a grant without its alignment");
        var alignment = new Alignment(
            given.Ticks,
            given.ClockOffsetTicks,
            given.DelaySamples,
            given.DelayPerSample,
            given.Radians,
            given.RadiansPerSample
        );
        return new BurstGrant(node, grant.StartTicks, grant.LeadTimeS, grant.Level, alignment, ContentOf(grant))
        {
            PreambleSamples = grant.PreambleSamples,
            TurnOnSamples = grant.TurnOnSamples,
            Sync = grant.Sync is { } sync ? new SyncPlace(sync.FirstSymbol, sync.SymbolCount, sync.BurstSymbols) : null,
        };
    }

    private static Wire.BurstGrant Encode(BurstContent content) =>
        content switch
        {
            ProbeContent probe => new() { ProbeEffort = probe.Effort },
            SearchContent => new() { Search = new() },
            SoundingContent(var code, var senders, var symbols, var periods) => new()
            {
                Sounding = new()
                {
                    Code = code,
                    SenderCount = senders,
                    PeriodSymbols = symbols,
                    PeriodCount = periods,
                },
            },
            DataContent { Precoding: null } data => new()
            {
                Data = new()
                {
                    First = data.First,
                    BodySymbols = data.BodySymbols,
                    ReceiveFactor = data.ReceiveFactor,
                    HeadSymbols = data.HeadSymbols,
                    PilotOffset = data.PilotOffset,
                    PilotSymbols = data.PilotSymbols,
                },
            },
            _ => throw new NotSupportedException("A caller's own cells are sent by nodes in its own process."),
        };

    private static BurstContent ContentOf(Wire.BurstGrant grant) =>
        grant switch
        {
            { ContentCase: Content.ProbeEffort } => new ProbeContent(grant.ProbeEffort),
            { ContentCase: Content.Search } => new SearchContent(),
            { Sounding: { } pilots } => new SoundingContent(
                pilots.Code,
                pilots.SenderCount,
                pilots.PeriodSymbols,
                pilots.PeriodCount
            ),
            { Data: { } data } => new DataContent(data.First, data.BodySymbols, data.ReceiveFactor)
            {
                HeadSymbols = data.HeadSymbols,
                PilotOffset = data.PilotOffset,
                PilotSymbols = data.PilotSymbols,
            },
            _ => throw new ProtocolException("a grant without content"),
        };
}
