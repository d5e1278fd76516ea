using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>Boards of one kind, from the top left and row by row, as one surface. It cannot scan: each tile has its own clock.</summary>
internal sealed class TiledBoard : IIrsBoard
{
    private readonly IReadOnlyList<IIrsBoard> _tiles;
    private readonly int[][] _elementsOfTile;

    public TiledBoard(IReadOnlyList<IIrsBoard> tiles, int tilesAcross)
    {
        _tiles = tiles;
        var first = tiles[0].Description;
        if (
            tiles.Any(tile =>
                (tile.Description.Rows, tile.Description.Columns, tile.Description.StateCount)
                != (first.Rows, first.Columns, first.StateCount)
            )
            || first.ElementCount * tiles.Count > BenchSettings.MaxElements
        )
        {
            throw new DeviceFaultException(
                DeviceFault.Unsupported,
                Invariant(
                    $"Tiled boards must have the same rows, columns and states, and at most {BenchSettings.MaxElements} elements together."
                )
            );
        }

        Description = new IrsDescription(
            Invariant($"{tiles.Count} x {first.Model}"),
            first.Rows * tiles.Count / tilesAcross,
            first.Columns * tilesAcross,
            first.StateCount
        )
        {
            Serial = string.Join('+', tiles.Select(tile => tile.Description.Serial)),
            Firmware = string.Join('+', tiles.Select(tile => tile.Description.Firmware).Distinct()),
        };
        _elementsOfTile = new int[tiles.Count][];
        for (var tile = 0; tile < tiles.Count; tile++)
        {
            var top = tile / tilesAcross * first.Rows;
            var left = tile % tilesAcross * first.Columns;
            _elementsOfTile[tile] = new int[first.ElementCount];
            for (var element = 0; element < first.ElementCount; element++)
            {
                var (row, column) = Math.DivRem(element, first.Columns);
                _elementsOfTile[tile][element] = ((top + row) * Description.Columns) + left + column;
            }
        }
    }

    public IrsDescription Description { get; }

    /// <summary>Opens a board on each port, and tiles them if there are several.</summary>
    public static IIrsBoard Open(
        IrsDriver protocol,
        IReadOnlyList<string> ports,
        int? tilesAcross,
        SerialOptions options,
        CancellationToken cancellation
    )
    {
        var tiles = new List<IIrsBoard>();
        try
        {
            foreach (var port in ports)
            {
                tiles.Add(SerialBoard.Open(protocol, port, options, cancellation));
            }

            return tiles is [var only] ? only : new TiledBoard(tiles, tilesAcross ?? tiles.Count);
        }
        catch
        {
            tiles.ForEach(tile => tile.Dispose());
            throw;
        }
    }

    public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
    {
        PatternCodec.Check(states, Description);
        byte[] pattern = [.. states];
        OnEachTile(tile => _tiles[tile].SetPattern([.. _elementsOfTile[tile].Select(element => pattern[element])], cancellation));
    }

    public byte[] ReadPattern(CancellationToken cancellation)
    {
        var pattern = new byte[Description.ElementCount];
        OnEachTile(tile =>
        {
            foreach (var (element, state) in _elementsOfTile[tile].Zip(_tiles[tile].ReadPattern(cancellation)))
            {
                pattern[element] = state;
            }
        });
        return pattern;
    }

    public void Dispose()
    {
        foreach (var tile in _tiles)
        {
            tile.Dispose();
        }
    }

    // All at once, so that a surface switches as fast as one board.
    private void OnEachTile(Action<int> work) =>
        Task.WhenAll(_tiles.Select((_, tile) => Task.Factory.StartNew(() => work(tile), TaskCreationOptions.LongRunning)))
            .GetAwaiter()
            .GetResult();
}
