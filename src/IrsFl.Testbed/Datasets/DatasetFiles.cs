using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;

namespace IrsFl.Testbed.Datasets;

/// <summary>A folder of MNIST-format files.</summary>
internal static class DatasetFiles
{
    public static IReadOnlyList<string> Names { get; } =
    ["train-images-idx3-ubyte", "train-labels-idx1-ubyte", "t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"];

    /// <summary>The images in a folder, or without one the built-in synthetic digits.</summary>
    public static Dataset Load(string? folder)
    {
        if (folder is null)
        {
            return SyntheticDigits.Create();
        }

        var paths = Names.Select(name => Find(folder, name)).ToArray();
        var readingTest = Task.Run(() => Read(paths[2], paths[3]));
        var training = Read(paths[0], paths[1]);
        var test = readingTest.GetAwaiter().GetResult();
        if (!training.PixelOfColumn.SequenceEqual(test.PixelOfColumn))
        {
            throw new InvalidInputException($"{paths[2]}: the test images are not of the training images' size.");
        }

        var name = Path.GetFileName(Path.TrimEndingDirectorySeparator(Path.GetFullPath(folder)));
        return new Dataset(name, IsSynthetic: false, training, test);
    }

    /// <summary>Tells data sets apart, so that a run is never continued on another.</summary>
    public static string Fingerprint(Dataset data) =>
        Invariant($"{data.Training.Count}/{data.Training.Pixels.ChunkCount}/{data.Test.Count}/{data.Test.Pixels.ChunkCount}/")
        + Convert.ToHexStringLower(System.Security.Cryptography.SHA256.HashData(data.Training.Labels))[..8];

    private static string Find(string folder, string name)
    {
        if (!Directory.Exists(folder))
        {
            throw new InvalidInputException(
                $"{folder}: no such folder. --data names a folder of MNIST-format files; 'irsfl data get mnist' fetches one."
            );
        }

        foreach (var path in Directory.EnumerateFiles(folder).Order(StringComparer.Ordinal))
        {
            // Some archives unpack to names such as train-images.idx3-ubyte.
            var found = Path.GetFileName(path).ToLowerInvariant().Replace('.', '-');
            if (found == name || found == name + "-gz")
            {
                return path;
            }
        }

        throw new InvalidInputException($"{folder}: there is no {name} or {name}.gz in this folder.");
    }

    private static ImageSet Read(string imagesPath, string labelsPath)
    {
        var labels = IdxFile.Read(labelsPath, rank: 1);
        var images = IdxFile.Read(imagesPath, rank: 3);
        if (images.Shape[0] != labels.Shape[0])
        {
            throw new InvalidInputException(
                Invariant($"{labelsPath}: there are {labels.Shape[0]} labels for the {images.Shape[0]} images of {imagesPath}.")
            );
        }

        var badLabel = labels.Values.AsSpan().IndexOfAnyExceptInRange((byte)0, (byte)(ImageSet.ClassCount - 1));
        if (badLabel >= 0)
        {
            throw new InvalidInputException(
                Invariant($"{labelsPath}: label {badLabel} is {labels.Values[badLabel]}; the model has the classes 0 to 9.")
            );
        }

        return images.Shape[1] * images.Shape[2] <= ImageSet.MaxPixels
            ? new ImageSet(images.Values, labels.Values, images.Shape[2])
            : throw new InvalidInputException(Invariant($"{imagesPath}: images are limited to {ImageSet.MaxPixels} pixels."));
    }
}
