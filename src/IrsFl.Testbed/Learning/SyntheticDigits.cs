using System.Numerics;

namespace IrsFl.Testbed.Learning;

/// <summary>Digits drawn as bent and tilted pen strokes, so that a first run needs no download. Always the same images.</summary>
internal static class SyntheticDigits
{
    public const string Name = "synthetic digits";
    private const int Side = 28;

    // Each digit is one stroke through points "xy" on a 0..8 grid, y downwards.
    private static readonly string[] Strokes =
    [
        "40 21 14 27 48 67 74 61 40",
        "32 40 48",
        "12 30 50 72 64 18 78",
        "11 40 62 44 76 58 17",
        "68 60 15 85",
        "70 20 23 53 75 67 48 17",
        "60 32 15 27 48 67 65 44 15",
        "10 70 54 38",
        "44 22 40 62 44 16 48 76 44",
        "73 44 13 21 50 73 58",
    ];

    public static Dataset Create() => new(Name, IsSynthetic: true, Draw("training", 6000), Draw("test", 1000));

    private static ImageSet Draw(string part, int count)
    {
        var pixels = new byte[count * Side * Side];
        byte[] labels = [.. Enumerable.Range(0, count).Select(image => (byte)(image % ImageSet.ClassCount))];
        Parallel.For(0, count, image =>
            DrawDigit(Strokes[labels[image]], new SeededRandom(0, part, image), pixels.AsSpan(image * Side * Side, Side * Side))
        );
        return new ImageSet(pixels, labels, Side);
    }

    private static void DrawDigit(string stroke, SeededRandom random, Span<byte> pixels)
    {
        float Between(double low, double high) => (float)random.NextUniform(low, high);
        var placement =
            Matrix3x2.CreateTranslation(-4, -4)
            * Matrix3x2.CreateScale(Between(1.3, 2.1), Between(1.9, 2.4))
            * Matrix3x2.CreateSkew(Between(-0.3, 0.3), 0)
            * Matrix3x2.CreateRotation(Between(-0.15, 0.15))
            * Matrix3x2.CreateTranslation(Between(12, 15), Between(12, 15));
        var points = stroke
            .Split(' ')
            .Select(point =>
                Vector2.Transform(
                    new Vector2(point[0] - '0' + Between(-0.6, 0.6), point[1] - '0' + Between(-0.6, 0.6)),
                    placement
                )
            )
            .ToArray();
        var penRadius = Between(1.3, 2.1);
        foreach (var (from, to) in points.Zip(points.Skip(1)))
        {
            var low = Vector2.Max(Vector2.Min(from, to) - new Vector2(penRadius), Vector2.Zero);
            var high = Vector2.Min(Vector2.Max(from, to) + new Vector2(penRadius), new Vector2(Side - 1));
            for (var y = (int)low.Y; y <= high.Y; y++)
            {
                for (var x = (int)low.X; x <= high.X; x++)
                {
                    var offset = new Vector2(x, y) - from;
                    var along = Math.Clamp(Vector2.Dot(offset, to - from) / (to - from).LengthSquared(), 0, 1);
                    var ink = Math.Clamp(penRadius - (offset - (along * (to - from))).Length(), 0, 1);
                    pixels[(y * Side) + x] = Math.Max(pixels[(y * Side) + x], (byte)(255 * ink));
                }
            }
        }
    }
}
