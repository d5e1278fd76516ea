using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Learning;

/// <summary>Training and test images. The name is what reports call them.</summary>
internal sealed record Dataset(string Name, bool IsSynthetic, ImageSet Training, ImageSet Test);

/// <summary>Labelled grey images, of which only the lit pixels are kept: four fifths of MNIST's are zero.</summary>
internal sealed class ImageSet
{
    public const int ClassCount = 10;
    public const int MaxPixels = 64 * 64;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ImageSet(ReadOnlySpan<byte> pixels, byte[] labels)
    {
        (Labels, PixelCount) = (labels, pixels.Length / labels.Length);
        var litCount = pixels.Length - pixels.Count((byte)0);
        // One spare place lets the loop write without a branch.
        ushort[] positions = Positions = new ushort[litCount + 1];
        byte[] levels = Levels = new byte[litCount + 1];
        Starts = new int[labels.Length + 1];
        for (int image = 0, next = 0; image < labels.Length; Starts[++image] = next)
        {
            var row = pixels.Slice(image * PixelCount, PixelCount);
            for (var position = 0; position < row.Length; position++)
            {
                (positions[next], levels[next]) = ((ushort)position, row[position]);
                next += (row[position] + 255) >> 8;
            }
        }
    }

    public int Count => Labels.Length;

    public int PixelCount { get; }

    public byte[] Labels { get; }

    /// <summary>Where each image's lit pixels start in <see cref="Positions"/> and <see cref="Levels"/>, and where the last end.</summary>
    public int[] Starts { get; }

    public ushort[] Positions { get; }

    public byte[] Levels { get; }
}
