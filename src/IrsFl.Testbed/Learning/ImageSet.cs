namespace IrsFl.Testbed.Learning;

/// <summary>Training and test images. The name is what reports call them.</summary>
internal sealed record Dataset(string Name, bool IsSynthetic, ImageSet Training, ImageSet Test);

/// <summary>Labelled grey images, one in each row.</summary>
internal sealed class ImageSet(ReadOnlySpan<byte> pixels, byte[] labels)
{
    public const int ClassCount = 10;
    public const int MaxPixels = 64 * 64;

    public SparseRows Pixels { get; } = new(pixels, labels.Length);

    public byte[] Labels { get; } = labels;

    public int Count => Labels.Length;

    public int PixelCount => Pixels.ColumnCount;
}
