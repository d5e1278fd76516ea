using System.Numerics;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Nodes;

/// <summary>What a node has to send.</summary>
internal interface IPayload
{
    /// <summary>The cells between a burst's head and tail.</summary>
    BurstPart Body(DataContent content);
}

/// <summary>A node's gradient in one round, with the segments that are open and the CSI that the node was told.</summary>
internal sealed class GradientPayload(LocalGradient gradient, OfdmGrid grid, DataBlocks blocks) : IPayload
{
    private readonly Dictionary<int, NodeSegment> _segments = [];
    private Complex[] _csi = [];
    private LocalGradient? _votes;

    public GroupReport Open(OpenGrant grant)
    {
        var block = blocks.Of(new BlockLayout(grant.EntryCount, grant.ColumnCount, grant.KeepsGroups, grant.Modulation));
        var sent = grant.Modulation == Modulation.Analog ? gradient : _votes ??= gradient.AsVotes();
        return (_segments[grant.FirstEntry] = new NodeSegment(sent, grant, block, grid)).Groups;
    }

    public ResidualReport Update(UpdateGrant grant)
    {
        _csi = grant.CsiParts is { } parts ? [.. MemoryMarshal.Cast<double, Complex>(parts)] : _csi;
        return _segments[grant.FirstEntry].Update(grant, _csi);
    }

    public void Close(CloseGrant grant)
    {
        _segments.Remove(grant.FirstEntry, out var segment);
        segment?.Dispose();
    }

    public BurstPart Body(DataContent content) => _segments[content.First].Body(content);
}

/// <summary>One node's part of a caller's K x symbols x N cells, which are sent as they are.</summary>
internal sealed class CellPayload(Complex[,,] cells, int node, OfdmGrid grid) : IPayload
{
    public BurstPart Body(DataContent content)
    {
        var width = grid.SubcarrierCount;
        var own = RowMajor.Entries(cells).Slice(((node * cells.GetLength(1)) + content.First) * width, content.BodySymbols * width);
        var gain = content.Precoding ?? BurstGain.One;
        var scale = gain.At(0) / content.ReceiveFactor;
        return new BurstPart(content.HeadSymbols, own.ToArray())
        {
            Precoder = Array.ConvertAll(gain.OverSubcarriers(grid), turn => turn * scale),
            MeanPower = Units.MeanPower(own) * scale.Power(),
        };
    }
}
