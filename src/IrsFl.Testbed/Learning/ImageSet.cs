using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Learning;

/// <summary>Training and test images. The name is what reports call them.</summary>
internal sealed record Dataset(string Name, bool IsSynthetic, ImageSet Training, ImageSet Test);

/// <summary>
/// Labelled grey images, one in each row. Where the size allows, a chunk is a tile of 2 x 4 pixels: a stroke touches a fifth
/// fewer of those than of runs along a line.
/// </summary>
internal sealed class ImageSet
{
    public const int ClassCount = 10;
    public const int MaxPixels = 64 * 64;
    private const int TileWidth = sizeof(uint);

    /// <summary>May reorder the pixels that it is given.</summary>
    public ImageSet(Span<byte> pixels, byte[] labels, int width)
    {
        Labels = labels;
        PixelOfColumn = [.. Enumerable.Range(0, pixels.Length / labels.Length)];
        if (width % TileWidth == 0 && PixelCount % (2 * width) == 0)
        {
            PixelOfColumn = [.. PixelOfColumn.OrderBy(pixel => pixel / (2 * width)).ThenBy(pixel => pixel % width / TileWidth)];
            Tile(pixels, [.. PixelOfColumn.Where(pixel => pixel % TileWidth == 0).Select(pixel => pixel / TileWidth)]);
        }

        Pixels = new SparseRows(pixels, labels.Length);
    }

    public SparseRows Pixels { get; }

    /// <summary>The pixel, counted line by line, that each column of <see cref="Pixels"/> holds.</summary>
    public int[] PixelOfColumn { get; }

    public byte[] Labels { get; }

    public int Count => Labels.Length;

    public int PixelCount => PixelOfColumn.Length;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Tile(Span<byte> pixels, int[] order)
    {
        var image = new uint[order.Length];
        for (var runs = MemoryMarshal.Cast<byte, uint>(pixels); !runs.IsEmpty; runs = runs[order.Length..])
        {
            runs[..order.Length].CopyTo(image);
            for (var run = 0; run < order.Length; run++)
            {
                runs[run] = image[order[run]];
            }
        }
    }
}
