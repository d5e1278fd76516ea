using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>Which transmit channel each node sends on. The link, soundings and calibrations count transmitters; a round counts nodes.</summary>
internal sealed record TransmitterMap(int NodeCount, int TransmitterCount)
{
    public int TransmitterOf(int node) => node % TransmitterCount;

    /// <summary>T equally long rows to K: each node gets its transmitter's.</summary>
    public T[] ForNodes<T>(T[] rowsOfTransmitters)
    {
        if (NodeCount == TransmitterCount)
        {
            return rowsOfTransmitters;
        }

        var width = rowsOfTransmitters.Length / TransmitterCount;
        var rows = new T[NodeCount * width];
        for (var node = 0; node < NodeCount; node++)
        {
            Array.Copy(rowsOfTransmitters, TransmitterOf(node) * width, rows, node * width, width);
        }

        return rows;
    }

    public ChannelSet ForNodes(ChannelSet channels) =>
        NodeCount == TransmitterCount
            ? channels
            : new ChannelSet(NodeCount, channels.SubcarrierCount, ForNodes(channels.Direct), ForNodes(channels.Cascade));
}
