namespace IrsFl.Testbed.Signalling;

/// <summary>What a node tells the server beside the air.</summary>
internal interface IReport
{
    /// <summary>The real numbers in it.</summary>
    int ValueCount { get; }
}

/// <summary>What the server tells a node on the downlink.</summary>
internal interface IGrant
{
    int Node { get; }

    /// <summary>The real numbers in it; a complex one is two.</summary>
    int ValueCount { get; }
}

/// <summary>Counts the side information in one round's reports and grants, those of repeated bursts too.</summary>
internal sealed class SideChannel
{
    private readonly Dictionary<int, int> _uplinkValues = [];
    private readonly Dictionary<int, int> _downlinkValues = [];

    /// <summary>The most numbers that any node has reported.</summary>
    public int UplinkValues => _uplinkValues.Values.DefaultIfEmpty().Max();

    /// <summary>The most numbers that any node has been told.</summary>
    public int DownlinkValues => _downlinkValues.Values.DefaultIfEmpty().Max();

    public T Up<T>(int node, T report)
        where T : IReport
    {
        _uplinkValues[node] = _uplinkValues.GetValueOrDefault(node) + report.ValueCount;
        return report;
    }

    public T Down<T>(T grant)
        where T : IGrant
    {
        _downlinkValues[grant.Node] = _downlinkValues.GetValueOrDefault(grant.Node) + grant.ValueCount;
        return grant;
    }

    /// <summary>Counts grants, and the report that answers each.</summary>
    public TReport[] Ask<TGrant, TReport>(TGrant[] grants, Func<TGrant[], TReport[]> nodes)
        where TGrant : IGrant
        where TReport : IReport => [.. grants.Zip(nodes(grants), (grant, report) => Up(Down(grant).Node, report))];
}
