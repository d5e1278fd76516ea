namespace IrsFl.Testbed.Aggregation.Signalling;

/// <summary>What a node tells the server beside the air.</summary>
internal interface IReport
{
    /// <summary>The real numbers in it.</summary>
    int ValueCount { get; }
}

/// <summary>What the server tells a node on the downlink.</summary>
internal interface IGrant
{
    /// <summary>The real numbers in it; a complex one is two.</summary>
    int ValueCount { get; }
}

/// <summary>Carries one round's reports and grants, those of repeated bursts too, and counts the side information in them.</summary>
internal sealed class SideChannel(int nodeCount)
{
    private readonly int[] _uplinkValues = new int[nodeCount];
    private readonly int[] _downlinkValues = new int[nodeCount];

    /// <summary>The most numbers that any node has reported.</summary>
    public int UplinkValues => _uplinkValues.Max();

    /// <summary>The most numbers that any node has been told.</summary>
    public int DownlinkValues => _downlinkValues.Max();

    public T Up<T>(int node, T report)
        where T : IReport
    {
        _uplinkValues[node] += report.ValueCount;
        return report;
    }

    public T Down<T>(int node, T grant)
        where T : IGrant
    {
        _downlinkValues[node] += grant.ValueCount;
        return grant;
    }
}
