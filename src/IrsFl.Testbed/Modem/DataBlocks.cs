namespace IrsFl.Testbed.Modem;

/// <summary>
/// Keeps the last few blocks, since most segments are alike and a block takes long to lay out. Safe from any thread.
/// </summary>
internal sealed class DataBlocks
{
    private const int KeptCount = 4;
    private readonly List<DataBlock> _recent = [];

    public DataBlock Of(BlockLayout layout)
    {
        lock (_recent)
        {
            var block = _recent.Find(known => known.Layout == layout) ?? new DataBlock(layout);
            _recent.Remove(block);
            _recent.RemoveRange(0, _recent.Count / KeptCount);
            _recent.Add(block);
            return block;
        }
    }
}
